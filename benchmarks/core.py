"""The strapdown, a whole run and the sub-filter bank."""

from peers import Peers
from timing import Figure, case_of, fastest_s, standard

from gnssins.study.navigation.flying import fly

_SINGLE_SAMPLES = 20_000


def strapdown() -> list[Figure]:
    """Through ``Navigator``, so gnssins also checks the samples and moves the covariance."""
    scenario = standard()
    peers = Peers(scenario)
    singles, arguments = (
        list(peers.samples[:_SINGLE_SAMPLES]),
        peers.navtk_arguments(_SINGLE_SAMPLES),
    )
    fresh = [scenario.navigator(solution="inertial") for _ in range(20)]

    def singly() -> None:
        add_imu = fresh.pop().add_imu
        for sample in singles:
            add_imu(sample)

    batch_s, peer_s, single_s, navtk_s = fastest_s(
        lambda: fresh.pop().add_imu(peers.samples),
        peers.integrate,
        singly,
        lambda: peers.navtk_mechanize(arguments),
        rounds=10,
    )
    return [
        Figure("A block, gnssins", 1e9 * batch_s / len(peers.samples), "ns a sample"),
        Figure("A block, python-ins", 1e9 * peer_s / len(peers.samples), "ns a sample"),
        Figure("  gnssins is faster by", peer_s / batch_s, "times"),
        Figure("One sample a call, add_imu", 1e6 * single_s / _SINGLE_SAMPLES, "us"),
        Figure("One sample a call, navtk", 1e6 * navtk_s / _SINGLE_SAMPLES, "us"),
        Figure("  gnssins is faster by", navtk_s / single_s, "times"),
    ]


def whole_run() -> list[Figure]:
    """gnssins simulates its sensors, screens, filters and scores; the peer only filters."""
    scenario = standard()
    case, peers = case_of(scenario), Peers(scenario)
    *own_s, peer_s = fastest_s(*[lambda: fly(case, 0)] * 10, peers.feedback_filter, rounds=3)
    return [
        Figure("720 s, gnssins: sensors, RAIM, tight coupling, scoring", 1e3 * min(own_s), "ms"),
        Figure("720 s, python-ins: loosely coupled feedback filter", 1e3 * peer_s, "ms"),
        Figure("  gnssins is faster by", peer_s / min(own_s), "times"),
    ]


def bank() -> list[Figure]:
    figures = []
    for count in (4, 8, 16):
        plain = {"raim": None, "phase": [{"from_s": 0, "satellites": count}]}
        plain["gnss.constellations"] = ["gps", "galileo", "glonass"][: 1 + 2 * (count > 8)]
        times_s = []
        for more in ({}, {"protection": {"alert_limit_m": 556}}):
            case = case_of(standard(**plain, **more))
            times_s += fastest_s(lambda case=case: fly(case, 0), rounds=6)
        name = f"A run with the bank over one without, {count} satellites"
        figures.append(Figure(name, times_s[1] / times_s[0], "times"))
    return figures
