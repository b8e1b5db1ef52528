"""The product against a peer, with a target for their ratio."""

from dataclasses import dataclass

from scripts.benchmarks.speed.timing import Timing, Workload

HEADINGS = ["what", "against", "product", "peer", "ratio", "target", "peak memory"]


@dataclass(frozen=True)
class Pair:
    what: str
    against: str
    product: Workload
    peer: Workload
    repeats: int
    #: The least that the peer's cost may be, over the product's. None for a mere comparison.
    target: float | None = 1.0
    #: The fact that is the cost, where time is not.
    counted: str | None = None

    def row(self, product: Timing, peer: Timing) -> list[str]:
        ours, theirs = (
            side.facts[self.counted] if self.counted else side.seconds for side in (product, peer)
        )
        return [
            self.what,
            self.against,
            self._cost(product),
            self._cost(peer),
            f"{theirs / ours:.2f}×",
            self._verdict(theirs / ours),
            f"{size(product.peak_bytes)} / {size(peer.peak_bytes)}",
        ]

    def _verdict(self, ratio: float) -> str:
        if self.target is None:
            return "none"
        return f"{self.target:.3g}×, {'met' if ratio >= self.target else 'MISSED'}"

    def _cost(self, side: Timing) -> str:
        parts = [f"{side.facts[self.counted]} {self.counted}"] if self.counted else []
        parts.append(duration(side.seconds))
        if "psnr" in side.facts:
            parts.append(f"{side.facts['psnr']:.2f} dB")
        return ", ".join(parts)


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 0.1 else f"{1000 * seconds:.1f} ms"


def size(count: float) -> str:
    return f"{count / 1e9:.2f} GB"
