"""Two programs talk through netem, with no Kalman filter in sight."""

from netem import Emulator, Endpoint

links = {("alice", "bob"): "loss gemodel 10% 40% delay 20ms 10ms"}

with (
    Emulator(links, seed=1) as net,
    Endpoint(net.address, net.token, "alice") as alice,
    Endpoint(net.address, net.token, "bob") as bob,
):
    for count in range(20):
        alice.send(f"hello {count}".encode(), to="bob")
    patience = 30.0
    while delivery := bob.receive(timeout=patience):
        print(delivery.sender, delivery.number, delivery.body.decode())
        patience = 1.0

print(dict(net.fates["alice", "bob"]))
