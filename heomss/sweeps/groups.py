"""Share a sweep's points among groups of ranks, none of which waits for another.

Each group works along a stretch of its own, since the solver carries its guess from point to point.
One that has finished takes half of the longest stretch that is left.
Rank 0 deals the points out in runs and receives the results, between the points that it solves
itself. The other groups ask for their next run a point ahead, and so rarely wait for the answer.
"""

import collections
import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from heomss.base.parallel import Ranks
from heomss.sweeps.grid import PointJob, in_stretches


class Stretches:
    """The points that are not dealt out yet, by group."""

    def __init__(self, points: int, groups: int) -> None:
        ends = [-(-points * group // groups) for group in range(groups + 1)]
        self._left = [range(first, last) for first, last in itertools.pairwise(ends)]

    @property
    def left(self) -> bool:
        return any(self._left)

    def next_run(self, group: int, most: int = sys.maxsize) -> range:
        """The front of a group's stretch; empty when all points are dealt out."""
        left = self._left
        if not left[group]:
            longest = max(range(len(left)), key=lambda other: len(left[other]))
            half = len(left[longest]) // 2
            left[longest], left[group] = left[longest][:half], left[longest][half:]
        length = min(most, max(1, len(left[group]) // 4))
        run, left[group] = left[group][:length], left[group][length:]
        return run


class Groups:
    """One rank's part in the work. `receive` runs on rank 0, and says whether to go on."""

    def __init__(self, ranks: Ranks, count: int, receive: Callable[[Any], bool]) -> None:
        self._ranks, self._count, self._receive = ranks, count, receive
        self.group, self._stopped = ranks, False
        self._group_of = [rank * count // ranks.size for rank in range(ranks.size)]
        if ranks.size > 1:
            # A communicator of its own keeps these messages apart from the user's.
            self._post = ranks.comm.Dup()
            self.group = Ranks(ranks.comm.Split(self._group_of[ranks.rank], ranks.rank))

    def jobs(self, jobs: Sequence[PointJob]) -> Iterator[PointJob]:
        """This group's share of one round. All its ranks get the same ones."""
        count, group_of = self._count, self._group_of
        self._todo, self._stretches = in_stretches(jobs, count), Stretches(len(jobs), count)
        runs = [self._stretches.next_run(group) for group in range(count)]
        self._queue = collections.deque(runs[group_of[self._ranks.rank]])
        self._working = {group_of.index(group) for group in range(1, count)}  # by their first rank
        self._listening = set(self._working)  # those not yet told that nothing more will come
        self._sending: list[Any] = []
        if self.group.rank:
            yield from iter(lambda: self.group.comm.bcast(None), None)
            return
        for place in self._ask() if self._ranks.rank else self._deal():
            yield self._tell_group(self._todo[place])
        self._tell_group(None)
        if self._ranks.rank:
            self._send(0, "done")
        while self._ranks.rank == 0 and self._working:
            self._answer(self._post.recv())
        for request in self._sending:
            request.wait()

    def report(self, outcome: Any) -> None:
        """Pass a point's outcome to rank 0."""
        if self._ranks.rank == 0:
            self._take(outcome)
        elif self.group.rank == 0:
            self._send(0, "outcome", outcome)

    def free(self) -> None:
        """Release the communicators, once nothing that was built on them is in use."""
        if self._ranks.size > 1:
            self._post.Free()
            self.group.comm.Free()

    def _tell_group(self, job: Any) -> Any:
        return self.group.comm.bcast(job) if self.group.size > 1 else job

    def _send(self, rank: int, kind: str, content: Any = None) -> None:
        self._sending = [request for request in self._sending if not request.Test()]
        self._sending.append(self._post.isend((self._ranks.rank, kind, content), rank))

    def _waiting(self) -> bool:
        # Open MPI may need a first probe to take in what has arrived.
        return self._post.iprobe() or self._post.iprobe()

    def _deal(self) -> Iterator[int]:
        """Rank 0's own points."""
        while True:
            while self._working and self._waiting():
                self._answer(self._post.recv())
            if not self._queue:
                self._queue.extend(self._stretches.next_run(0))
            if self._stopped or not self._queue:
                return
            yield self._queue.popleft()

    def _answer(self, message: tuple[int, str, Any]) -> None:
        rank, kind, content = message
        if kind == "outcome":
            self._take(content)
        elif kind == "done":
            self._working.remove(rank)
        elif rank in self._listening and (run := self._stretches.next_run(self._group_of[rank])):
            self._send(rank, "run", run)
        elif rank in self._listening:
            self._listening.remove(rank)
            self._send(rank, "end")

    def _take(self, outcome: Any) -> None:
        if not self._receive(outcome):
            self._stopped = True
            while self._listening:
                self._send(self._listening.pop(), "stop")

    def _ask(self) -> Iterator[int]:
        """The points of any other group, as its first rank gets them."""
        asked, last_word = False, None
        while True:
            if len(self._queue) <= 1 and not asked and not last_word:
                self._send(0, "more")
                asked = True
            if not last_word and (not self._queue or self._waiting()):
                _, kind, run = self._post.recv(source=0)
                self._queue.extend(run or ())
                asked, last_word = False, None if kind == "run" else kind
            if last_word == "stop" or not self._queue:
                return
            if len(self._queue) > 1 or asked or last_word:
                yield self._queue.popleft()
