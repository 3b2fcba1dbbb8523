from launch.results.figures.network import short_labels


def test_a_cut_id_is_marked_and_a_short_one_is_whole():
    labels = short_labels(["roof", "corridor", "greenhouse-12"], 8)
    assert list(labels.values()) == ["roof", "corridor", "…ouse-12"]


def test_ids_that_end_alike_keep_their_starts():
    labels = short_labels(["north-thermometer", "south-thermometer"], 8)
    assert list(labels.values()) == ["north-t…", "south-t…"]
