import math

import pytest

from launch.inputs.networks import read_positions
from netem.errors import InputError

ARC = 6_371_000 * math.radians(0.01)


@pytest.mark.parametrize(
    ("text", "distance"),
    [
        ("name,pos_x,pos_y,charge\np,0,0,99\nq,3,4,10", 5),
        ("# id x y charge\np 0 0 99\nq 3 4 10", 5),
        ("id x [m] y [m] z [cm]\np 0 0 0\nq 3 0 400", 5),
        ("id,x [m],y [m]\np,52.1,13.1\nq,52.4,13.5", 0.5),
        ("Motes of the lab, 2024\np 0 0 1\nq 3 4 1", 5),
        ("id,Longitude (deg),Latitude (deg)\np,13.4,52.50\nq,13.4,52.51", ARC),
        ("id;gps_lat;gps_lon\np;0,005° S;13,4°\nq;0,005 N;13,4°", ARC),
    ],
)
def test_the_axes_are_found_by_name_and_unit(text, distance):
    places = read_positions(text, reach=10)
    assert math.dist(places["p"], places["q"]) == pytest.approx(distance)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p 52.50 13.40\nq 52.51 13.42", "look like degrees"),
        ("id,x,y\np,-4.5,48.4\nq,-1.7,48.1", "look like degrees"),
        ("id,x,y\np,1,2\nq,3,4\nTotal,4,6", 'line 4: "Total" looks like a sum'),
        ("id,x,y\n,1,2\n,3,4", "line 2 is not a position"),
        ("p 0 0 95\nq 4 1 20", "may not be z"),
        ("id,a,b,volts\np,0,0,3\nq,4,1,2", 'line 1: it is unclear which of "id"'),
        ("x,y,charge\n0,0,95\n4,1,20", '"charge" holds the ids'),
        ("0.5 1 0\n2.5 3 0", "may be a coordinate"),
        ("id,lat [rad],lon [rad]\np,0.9,0.2", "Give degrees"),
        ("id,x,y\np,0,0\nq\tr,1,1", r'line 3: the id "q\\tr"'),
    ],
)
def test_a_guess_that_fails_its_check_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_positions(text, reach=2000)


def test_the_notes_name_the_columns_and_the_unit():
    notes = []
    read_positions("id,x [ft],y [ft],charge\np,0,0,9", notes=notes)
    assert 'x from column "x [ft]"' in notes[0]
    assert '"charge"' in notes[1]
    assert "range are taken in ft" in notes[-1]
