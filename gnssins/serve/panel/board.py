"""The recent past of a session, as the page draws it."""

import itertools
import math
import secrets
from collections import deque

from gnssins.base.events import event_values
from gnssins.ins.samples import SAME_TIME_S
from gnssins.serve.session import Session
from gnssins.serve.views import encoded, errors_m, status

MOST_SAMPLES = 1800  # one in each second of the flight


class Board:
    """Samples are kept as JSON, so that a page that opens late costs the frames no time."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._samples: deque[bytes] = deque(maxlen=MOST_SAMPLES)
        self._count, self._second = 0, -1
        self._flight = secrets.token_hex(8)  # tells an open page that the server is a new one
        session.watchers.append(self._watch)

    def since(self, samples: int, notes: int) -> bytes:
        """The status, and what is new to a page that has had so many samples and notes."""
        session = self._session
        state = status(session) | {
            "flight": self._flight,
            "title": session.study.title,
            "source": session.source or "--json",
            "tables": [key for key, value in session.study.settings if value is not None],
            "kept": MOST_SAMPLES,
            "sample_count": self._count,
            "notes": [
                note._asdict() | {"event": event_values(note.event)}
                for note in session.notes
                if note.number >= notes
            ],
        }
        known = max(len(self._samples) - (self._count - samples), 0)
        new = b",".join(itertools.islice(self._samples, min(known, MOST_SAMPLES), None))
        return b'{"samples":[%b],%b' % (new, encoded(state)[1:])

    def _watch(self, had_epoch: bool) -> None:
        session = self._session
        before, self._second = self._second, math.floor(session.flown_s + SAME_TIME_S)
        if before == self._second or not session.pose:
            return
        solutions = {
            name: {
                "place": (solution.latitude_deg, solution.longitude_deg),
                "error": errors[0],
                "sigma": solution.horizontal_sigma_m,
                "level": solution.horizontal_protection_m,
                "coasting": solution.mode == "coasting",
            }
            for name, errors in errors_m(session).items()
            if (solution := session.stations[name].latest)
        }
        place = session.pose.latitude_deg, session.pose.longitude_deg
        sample = {"time": session.flown_s, "jumps": session.jumps, "place": place}
        self._samples.append(encoded(sample | {"solutions": solutions}))
        self._count += 1
