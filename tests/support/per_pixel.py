"""The published filters read one sample at a time, sharing no code with the models.

Each reading also records the branches that it takes, so a test can tell what a frame reaches.
"""

import itertools
import math
from collections import Counter

import numpy as np

PAIRS = {"NW-SE": (0, 8), "W-E": (3, 5), "NE-SW": (2, 6), "N-S": (1, 7)}


def middle(values):
    ordered = sorted(values)
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2] + 1) >> 1


def mean(values):
    whole, rest = divmod(sum(values), len(values))
    return whole + (2 * rest >= len(values))


def weight(pass_number, apart):
    return min(math.floor(256 * (math.exp(10 * pass_number * apart / 255) - 1) + 0.5), 65535)


def option_values(filter):
    """Every combination of a filter's options that have a list of choices."""
    listed = [option for option in filter.options if option.choices]
    for values in itertools.product(*(option.choices for option in listed)):
        yield {option.name: value for option, value in zip(listed, values)}


class Reading:
    """One filter with its settings. Call it on a plane; `branches` counts what it met."""

    def __init__(self, name, settings):
        self.filter = getattr(self, name.replace("-", "_"))
        self.settings = settings
        self.branches = Counter()

    def __call__(self, plane):
        """The result and the flags."""
        self.height, self.width = plane.shape
        result, flags = self.filter(plane.tolist())
        return np.array(result, plane.dtype), np.array(flags, bool)

    def note(self, branch, taken=True):
        if taken:
            self.branches[branch] += 1

    def fold(self, index, length):
        if self.settings["border"] == "replicate" or length == 1:
            return min(max(index, 0), length - 1)
        while not 0 <= index < length:
            index = -index if index < 0 else 2 * (length - 1) - index
        return index

    def window(self, rows, y, x, size):
        steps = range(-(size // 2), size // 2 + 1)
        columns = [self.fold(x + step, self.width) for step in steps]
        lines = [rows[self.fold(y + step, self.height)] for step in steps]
        return [line[column] for line in lines for column in columns]

    def each(self, function):
        return [[function(y, x) for x in range(self.width)] for y in range(self.height)]

    def unflagged(self, rows, flags, y, x, size):
        pairs = zip(self.window(rows, y, x, size), self.window(flags, y, x, size))
        return [sample for sample, flag in pairs if not flag]

    def extreme(self, sample):
        return sample <= self.settings["low"] or sample >= self.settings["high"]

    def note_limits(self, sample):
        low, high = self.settings["low"], self.settings["high"]
        limits = {"low": low, "low + 1": low + 1, "high - 1": high - 1, "high": high}
        for name, limit in limits.items():
            self.note(f"sample at {name}", sample == limit)

    def noted_median(self, label, values):
        ordered, count = sorted(values), len(values)
        lower, upper = ordered[(count - 1) // 2], ordered[count // 2]
        self.note(f"{label}: count {count}")
        self.note(f"{label}: odd count", count % 2 == 1)
        self.note(f"{label}: even count", count % 2 == 0)
        self.note(f"{label}: midpoint rounds up", (lower + upper) % 2 == 1)
        self.note(f"{label}: tie at the middle", ordered.count(lower) > 1)
        self.note(f"{label}: count over 15", count > 15)
        return middle(values)

    def median(self, rows):
        def result(y, x):
            samples = self.window(rows, y, x, self.settings["size"])
            value = middle(samples)
            self.note("kept" if value == rows[y][x] else "changed")
            self.note("tie at the middle", 1 < samples.count(value) < len(samples))
            self.note("all different", len(set(samples)) == len(samples))
            self.note("all black", max(samples) == 0)
            self.note("all white", min(samples) == 2 ** self.settings["bits"] - 1)
            return value

        results = self.each(result)
        return results, self.each(lambda y, x: results[y][x] != rows[y][x])

    def road(self, rows):
        threshold, largest = self.settings["threshold"], self.settings["max_window"]
        top = 2 ** self.settings["bits"] - 1

        def flag(y, x):
            apart = sorted(abs(sample - rows[y][x]) for sample in self.window(rows, y, x, 3))
            total = sum(apart[:5])
            self.note("sum at the threshold", total == threshold)
            self.note("sum just under the threshold", total == threshold - 1)
            self.note("largest sum", total == 4 * top)
            return total >= threshold

        def result(y, x):
            if not flags[y][x]:
                self.note("kept")
                return rows[y][x]
            for size in range(3, largest + 1, 2):
                good = self.unflagged(rows, flags, y, x, size)
                if len(good) >= (1 if size == largest else 3):
                    self.note("black is used", 0 in good)
                    self.note("white is used", top in good)
                    return self.noted_median(f"{size}x{size}", good)
                self.note(f"{size}x{size}: too few, {len(good)}")
            self.note("plain median")
            return middle(self.window(rows, y, x, 3))

        flags = self.each(flag)
        return self.each(result), flags

    def rank_gap_stand_in(self, samples):
        value = middle(samples)
        good = [sample for sample in samples if not self.extreme(sample)]
        if not good:
            lows = sum(sample <= self.settings["low"] for sample in samples)
            self.note(f"all extreme, {lows} low")
            return (min(samples) + value + max(samples) + 1) // 3
        if value <= self.settings["low"]:
            self.note(f"search up to rank {sorted(samples).index(min(good))}")
            return min(good)
        if value >= self.settings["high"]:
            self.note(f"search down to rank {8 - sorted(samples)[::-1].index(max(good))}")
            return max(good)
        self.note("median is not extreme")
        return value

    def rank_gap(self, rows):
        flags = self.each(lambda y, x: self.extreme(rows[y][x]))

        def result(y, x):
            self.note_limits(rows[y][x])
            samples = self.window(rows, y, x, 3)
            m = self.rank_gap_stand_in(samples)
            corrected = [m if self.extreme(sample) else sample for sample in samples]
            c, q = corrected[4], sorted(corrected)
            inner = [q[rank + 1] - q[rank] for rank in range(1, 7)]
            dmax = max(inner)
            for end, value, gap in (("least", q[0], q[1] - q[0]), ("greatest", q[8], q[8] - q[7])):
                if c == value and gap > dmax:
                    self.note(f"{end} is replaced")
                    flags[y][x] = True
                    return m
                self.note(f"{end} ties with the widest gap", c == value != m and gap == dmax > 0)
                self.note(f"{end} is apart but not the centre", c not in (value, m) and gap > dmax)
                if c == value != m and gap > sorted(inner)[-2]:
                    self.note(f"gap {inner.index(dmax) + 1} alone keeps the centre")
            self.note("extreme centre" if flags[y][x] else "kept")
            return c

        return self.each(result), flags

    def median_mean(self, rows):
        def flag(y, x):
            samples = self.window(rows, y, x, 3)
            apart, limit = 4 * abs(rows[y][x] - middle(samples)), min(samples) + max(samples)
            self.note("at the limit", apart == limit > 0)
            self.note("just over the limit", apart == limit + 1)
            return apart > limit

        def result(y, x):
            if not flags[y][x]:
                self.note("kept")
                return rows[y][x]
            near, far = sum(self.window(flags, y, x, 3)), sum(self.window(flags, y, x, 5))
            self.note(f"{near} flags in 3x3")
            if near <= 4:
                return middle(self.window(rows, y, x, 3))
            good = self.unflagged(rows, flags, y, x, 5)
            if far <= 12 or not good:
                self.note(f"5x5 median with {far} flags")
                return middle(self.window(rows, y, x, 5))
            self.note(f"mean of {len(good)}")
            self.note("mean ends in a half", 2 * (sum(good) % len(good)) == len(good))
            return mean(good)

        flags = self.each(flag)
        return self.each(result), flags

    def directional_pass(self, rows, number, flags):
        shift, label = self.settings["bits"] - 8, f"pass {number}"

        def result(y, x):
            samples, centre = self.window(rows, y, x, 3), rows[y][x]
            nearest = sorted(abs(sample - centre) for sample in samples)[:6]
            weights = [weight(number, apart >> shift) for apart in nearest]
            median = middle(samples)
            mad = middle([abs(sample - median) for sample in samples]) >> shift
            self.note(f"{label}: table saturates", 65535 in weights)
            self.note(f"{label}: total at the limit", sum(weights) == 256 * mad > 0)
            if sum(weights) <= 256 * mad:
                self.note(f"{label}: kept")
                return centre
            flags[y][x] = True
            pairs = {name: (samples[a], samples[b]) for name, (a, b) in PAIRS.items()}
            closest = min(abs(a - b) for a, b in pairs.values())
            tied = {name: pair for name, pair in pairs.items() if max(pair) - min(pair) == closest}
            winner, *losers = tied
            self.note(f"{label}: {winner}")
            self.note(f"{label}: midpoint rounds up", closest % 2 == 1)
            for loser in losers:
                self.note(f"{label}: tie", mean(tied[loser]) != mean(tied[winner]))
                self.note(f"{winner} beats {loser}", mean(tied[loser]) != mean(tied[winner]))
            return mean(tied[winner])

        return self.each(result)

    def directional(self, rows):
        flags = self.each(lambda y, x: False)
        for number in range(1, self.settings["passes"] + 1):
            rows = self.directional_pass(rows, number, flags)
        return rows, flags

    def expanding_pass(self, rows, number):
        label = f"pass {number}"

        def result(y, x):
            self.note_limits(rows[y][x])
            if not self.extreme(rows[y][x]):
                self.note(f"{label}: kept")
                return rows[y][x]
            for size in range(3, self.settings["max_window"] + 1, 2):
                samples = self.window(rows, y, x, size)
                good = [sample for sample in samples if not self.extreme(sample)]
                if 4 * len(good) > len(samples):
                    return self.noted_median(f"{label}, {size}x{size}", good)
                self.note(f"{label}, {size}x{size}: too few, {len(good)}")
            if number < self.settings["passes"]:
                self.note(f"{label}: stays")
                return rows[y][x]
            self.note("mean rounds up", mean(samples) * len(samples) > sum(samples))
            self.note("mean rounds down", mean(samples) * len(samples) < sum(samples))
            self.note("mean of black", max(samples) <= self.settings["low"])
            self.note("mean of white", min(samples) >= self.settings["high"])
            return mean(samples)

        return self.each(result)

    def expanding(self, rows):
        flags = self.each(lambda y, x: self.extreme(rows[y][x]))
        for number in range(1, self.settings["passes"] + 1):
            rows = self.expanding_pass(rows, number)
        return rows, flags


PUBLISHED = ("median", "road", "rank-gap", "median-mean", "directional", "expanding")
