"""The command ``gnssins serve``."""

import gc
import signal
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from gnssins.serve.recording import Recording
    from gnssins.serve.server import Server


def _port(what: str) -> Any:
    return typer.Option(metavar="PORT", help=what)


def serve(
    context: typer.Context,
    scenario: Annotated[str, typer.Argument(help="A TOML file, or the name of a bundled one.")],
    json: Annotated[int | None, _port("Answer lines of JSON, a pose with a solution.")] = None,
    flightgear: Annotated[int | None, _port("Follow FlightGear's native FDM over UDP.")] = None,
    nmea: Annotated[int | None, _port("Send NMEA 0183 to moving maps over TCP.")] = None,
    panel: Annotated[int | None, _port("Serve the instructor's page.")] = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Fly the scenario's own legs, and serve the page.")
    ] = False,
    bind: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    seed: Annotated[int | None, typer.Option(metavar="N", help="Decides all errors.")] = None,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="Record, and write a report at the end.")
    ] = None,
    geoid_height: Annotated[
        float, typer.Option(metavar="METRES", help="Of sea level above the ellipsoid.")
    ] = 0.0,
) -> None:
    """Navigate for a flight simulator, until Ctrl-C. Port 0 is any free one."""
    from gnssins.api import prepare
    from gnssins.cli.compiling import announcing_compilation
    from gnssins.cli.display import show_warnings
    from gnssins.serve.recording import Recording
    from gnssins.serve.server import LOOPBACK, Plan, Server
    from gnssins.study.results.claim import claimed
    from gnssins.study.results.folder import check_folder
    from gnssins.study.scenario.options import result_folder

    panel = 0 if demo and panel is None else panel
    ports = {"json": json, "flightgear": flightgear, "nmea": nmea, "panel": panel}
    plan = Plan(
        {k: port for k, port in ports.items() if port is not None}, bind, demo, geoid_height
    )
    study = prepare(scenario, {}, seed=seed)
    folder = None if out is None else result_folder(out)
    if folder:
        context.with_resource(claimed(folder))
        check_folder(folder, study.inputs())
    if bind != LOOPBACK:
        show_warnings(
            [
                f"listening on {bind}, and not on {LOOPBACK}. There is no password and no "
                "encryption: whoever can reach that address can watch the flight and change it"
            ]
        )
    with announcing_compilation():
        server = Server(study, plan, lambda text: show_warnings([text]))
        server.rehearse()
    show_warnings(study.warnings)
    recording = Recording(server.session) if folder else None
    with closing(server), _running(server):
        if recording and folder:
            _report(recording, folder, study.inputs())


@contextmanager
def _running(server: "Server") -> Iterator[None]:
    """Serve until a signal. A further one does not cut short the block, which follows."""
    import asyncio

    def ready() -> None:
        gc.collect()
        gc.freeze()  # searching the compiler's objects would stall a frame
        listed = (f"{name} {address}" for name, address in server.addresses.items())
        print(f"Ready: {', '.join(listed)}", flush=True)

    def ask_to_stop(*_: Any) -> None:
        with suppress(RuntimeError):  # it has stopped already
            loop.call_soon_threadsafe(stop.set)

    runner, stop = asyncio.Runner(), asyncio.Event()
    loop = runner.get_loop()
    with _handling_signals(ask_to_stop):
        with runner:
            runner.run(server.run(stop, ready))
        yield


@contextmanager
def _handling_signals(handler: Callable[..., None]) -> Iterator[None]:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    earlier = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in earlier.items():
            signal.signal(number, previous)


def _report(recording: "Recording", folder: Path, inputs: set[Path]) -> None:
    from gnssins.cli.display import show_result, show_warnings
    from gnssins.report.writer import write_report
    from gnssins.study.results.folder import staged, write_tables

    if (result := recording.result()) is None:
        show_warnings([f"nothing was flown, so nothing is written to {folder}"])
        return
    with staged(folder, inputs) as scratch:
        write_report(result, scratch)  # first, as it may add a warning
        write_tables(result, scratch)
    show_result(result, folder)
