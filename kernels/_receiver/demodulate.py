"""The frame receiver's last step: from cancelled symbols to bits, and which to trust."""

import math
from typing import Any, NamedTuple

import numpy as np
from ofdmsync.kernels._dsp.bins import Layout, gather, scatter
from ofdmsync.kernels._estimate.joint.ml import Estimate
from ofdmsync.kernels._link.modem import nearest_points
from ofdmsync.kernels._receiver.equalize import fill_weights
from ofdmsync.kernels._receiver.fading import Course, Followed, carve_fading, follow_channel
from ofdmsync.kernels._receiver.false_lock import first_false_lock
from ofdmsync.kernels._receiver.frame_format import QUIET, Receiver, Sizes, place_windows, sizes_of
from ofdmsync.kernels._receiver.judge import (
    INTACT,
    Expectation,
    earlier,
    expect,
    first_excess,
    first_power_change,
    highest_faded_miss,
    highest_miss,
    is_abrupt,
    is_drifting,
    scaled,
)
from ofdmsync.kernels._receiver.symbols import (
    Bands,
    Decoded,
    History,
    Vectors,
    carve_pass,
    decide_symbols,
    emit,
    load_loop,
    store_loops,
)
from ofdmsync.kernels._receiver.track import (
    first_loops,
    sensitivity_of,
    slicer_of,
    twist,
    weigh_band,
)
from ofdmsync.kernels._receiver.weigh import Levels, channel_error
from ofdmsync.kernels._runtime.jit import core, entry, shared
from ofdmsync.kernels._runtime.status import OK, SMALL_WORKSPACE
from ofdmsync.kernels._runtime.types import Array
from ofdmsync.kernels._runtime.workspace import exhausted, take, take_real
from ofdmsync.kernels._simd.vector import energy, subtract

# QAM looks the same when rotated by 90°, so the first symbol's phase error must be below this.
_SAFE_CYCLES = 1 / 24
_NOISY = 0.5  # A noise power from which errors are so many that a slip of phase adds little.
_LARGEST_CORRECTION = 0.05  # If the data corrects a CFO by more, the CFO is in doubt.
_MOST_NOISE_GAIN = 5.0  # From cancelling. A user with more has errors that its SNR does not tell.
_COLOURED = 2.0  # A training this many times noisier than its surroundings is damaged.
_CLEAR_GAIN = 1.05


class Heard(NamedTuple):
    """A canceller's output."""

    grids: Array  # (A, S, N)
    ridge: float  # The noise variance by which MMSE shrank them, or 0.
    trusted: bool  # False if the canceller failed.
    despread: bool  # They are SC-FDMA's symbols, whose channel cannot be followed bin by bin.


class _Scratch(NamedTuple):
    snr: Array  # (N,) float64, by bin.
    channel: Array  # (A, N), in the order of the layout.
    power: Array
    positions: Array
    expectations: Array  # (U, 6): each user's `Expectation`.
    noisy: Array  # (U,) bool: cancelling has amplified the noise too much.
    corrections: Array  # (U,): what the data adds to each CFO.


@shared
def carve_demodulate(work: Array, sizes: Sizes, like: Any) -> tuple[tuple[Any, ...], Array]:
    """The workspace of `demodulate`."""
    snr, work = take(work, sizes.n_fft, np.float64)
    channel, work = take(work, (sizes.n_antennas, sizes.n_fft), like)
    power, work = take_real(work, sizes.n_fft, like)
    positions, work = take(work, sizes.n_symbols, np.int64)
    expectations, work = take(work, (sizes.n_users, 6), np.float64)
    noisy, work = take(work, sizes.n_users, np.bool_)
    corrections, work = take(work, sizes.n_users, np.float64)
    first_pass, work = carve_pass(work, sizes, like)
    fading, work = carve_fading(work, sizes, like)
    return (
        _Scratch(snr, channel, power, positions, expectations, noisy, corrections),
        first_pass,
        fading,
    ), work


@core
def _prepare_users(
    receiver: Receiver,
    estimate: Estimate,
    levels: Levels,
    shrunk: bool,
    scratch: _Scratch,
    bands: Bands,
    loops: Array,
) -> None:
    """Prepare each user's tracking, and predict how well its symbols should fit if intact."""
    plan, bounds, slicer = receiver.plan, receiver.bounds, slicer_of(receiver.order)
    n_antennas, n_fft = levels.channel.shape
    # Count the degrees of freedom from which the noise variance was estimated.
    freedom = n_antennas * plan.positions.size * n_fft
    for user in range(bands.total.size):
        freedom -= n_antennas * channel_error(plan, user)[1] * estimate.active[user]
    for user in range(bands.total.size):
        low, high = bounds[user], bounds[user + 1]
        own, (error, rank) = receiver.bins[low:high], channel_error(plan, user)
        # Find each subcarrier's SNR, allowing for the noise gain and the channel's error.
        before = signal = noise = 0.0
        for index in range(own.size):
            subcarrier = np.uint32(own[index])
            snr, gain = levels.snr[subcarrier], levels.noise_gain[subcarrier]
            weight = 1 / (gain * (1 + error))
            scratch.snr[subcarrier] = bands.snr[low + index] = snr * weight
            # The equalizer undoes MMSE's shrinkage as if there were no noise gain.
            bias = (n_antennas + snr) / (n_antennas * gain + snr) if shrunk else 1.0
            signal += weight * bias * bias * (snr - n_antennas * error)
            before, noise = before + snr, noise + weight * bias * bias * gain
        # Weight the subcarriers by those SNRs, and start the phase trackers.
        weights = bands.weights[low:high]
        total, spread, centre = weigh_band(scratch.snr, own, weights, bands.offsets[low:high])
        bands.total[user] = total if estimate.active[user] else 0.0
        if not bands.total[user] > 0:
            continue
        bands.spread[user], bands.frequency[user] = spread, centre + estimate.cfo[user]
        for antenna in range(len(bands.equalizer)):
            row = bands.equalizer[antenna]
            twist(row[low:high], receiver.order, -1)
        bands.sensitivity[user] = sensitivity_of(weights, total, slicer)
        phase, slope = first_loops(total, estimate.cfo_std[user])
        store_loops(phase, slope, loops[user])

        # Predict the fit. The noise variance and the channel's error are both uncertain.
        share = error / (1 + error)
        doubt = math.sqrt(1 / max(freedom, 1) + share * share / max(rank, 1))
        expected = expect(weights, total, slicer, max(signal, 0.0) / total, noise / total, doubt)
        expected = scaled(
            expected, min(_COLOURED * estimate.noise_var[QUIET] / levels.noise_var[0], 1.0)
        )
        for index in range(6):
            scratch.expectations[user, index] = expected[index]
        bands.usual[user] = highest_miss(expected)
        # Flag a user whose noise was amplified enough to cause errors.
        amplified = before > _MOST_NOISE_GAIN * total * (1 + error)
        scratch.noisy[user] = amplified and own.size / total > 2 * expected.harmless


@core
def _adopt(
    followed: Followed, own: Array, first: int, order: int, vectors: Vectors, out: Decoded
) -> float:
    """Replace a user's data, from the bit ``first`` on; give the sum of its squared distances."""
    error, decided = 0.0, vectors.gathered[: own.size]
    for symbol in range(followed.misses.size):
        values, place = followed.symbols[symbol, : own.size], first + symbol * own.size * abs(order)
        emit(values, followed.snr[symbol, : own.size], order, place, out.bits, out.llr)
        scatter(values, own, out.symbols[symbol])
        nearest_points(values, order, decided)
        subtract(values, decided, decided)
        error += energy(decided)
    return error


@core
def _predicts_better(followed: Followed, misses: Array, margin: float) -> bool:
    """Whether a followed channel beats the constant one, and by ``margin`` in the second half."""
    whole = late = 0.0
    for symbol in range(misses.size):
        own = followed.misses[symbol] * followed.gains[symbol]
        whole += misses[symbol] - own
        late += misses[symbol] - margin * own if 2 * symbol + 1 >= misses.size else 0.0
    return whole > 0 and late > 0


@core
def _expected(scratch: _Scratch, user: int) -> Expectation:
    row = scratch.expectations[user]
    return Expectation(row[0], row[1], row[2], row[3], row[4], row[5])


@core
def _first_jump(jumps: Array) -> int:
    for symbol in range(jumps.size):
        if jumps[symbol]:
            return symbol
    return INTACT


@core
def _share_damage(wrong_from: Array, total: Array) -> None:
    """If half the users go wrong at the same symbol, mark all as wrong from there.

    The cause is then in the receiver, such as lost samples, even if some decisions still fit.
    """
    n_present, first = 0, INTACT
    for user in range(total.size):
        n_present += total[user] > 0
    for symbol in wrong_from:
        count = 0
        for other in wrong_from:
            count += symbol != INTACT and symbol <= other <= symbol + 1
        if count >= 2 and 2 * count >= n_present:
            first = earlier(first, symbol)
    for user in range(total.size):
        if total[user] > 0:
            wrong_from[user] = earlier(wrong_from[user], first)


@core
def _judge_user(history: History, user: int, expected: Expectation, count: int, order: int) -> int:
    """The first wrong symbol of a user whose channel was taken as constant."""
    # A constant modulus does not mind a change of gain.
    low, high = (0.4, math.inf) if abs(order) <= 2 else (0.7, 1.4)
    wrong = first_excess(history.misses[user], highest_miss(expected), count)
    wrong = earlier(wrong, first_power_change(history.powers[user], expected, low, high))
    return earlier(wrong, _first_jump(history.jumps[user]))


@core
def _judge_followed(
    history: History, user: int, expected: Expectation, count: int, misses: Array, still: int
) -> int:
    """The first wrong symbol of a user whose fading channel was followed.

    ``still`` is the first wrong symbol that `_judge_user` found with a constant channel.
    """
    wrong = first_excess(misses, highest_faded_miss(expected), count)
    if still != INTACT and is_abrupt(history.misses[user], still):
        wrong = earlier(wrong, still)
    wrong = earlier(wrong, first_power_change(history.powers[user], expected, 0.1, math.inf))
    jump = _first_jump(history.jumps[user])
    return earlier(wrong, jump) if jump <= still + 1 else wrong


@entry
def demodulate(
    fft: int,
    work: Array,
    receiver: Receiver,
    estimate: Estimate,
    levels: Levels,
    heard: Heard,
    out: Decoded,
) -> int:
    """Fill ``out``, and refine the estimate's CFOs and ``reliable`` by the data.

    The result is how many symbols are intact for every user, or an error.
    """
    grids, bins, bounds, order = heard.grids, receiver.bins, receiver.bounds, receiver.order
    sizes = sizes_of(receiver.signature, grids.shape[0], grids.shape[1])
    (scratch, (bands, history, vectors), (followed, memory)), work = carve_demodulate(
        work, sizes, grids
    )
    if exhausted(work):
        return SMALL_WORKSPACE
    n_fft, n_symbols, times = sizes.n_fft, sizes.n_symbols, history.times
    middle = place_windows(receiver.prefixes, n_fft, sizes.n_training, scratch.positions)
    for symbol in range(n_symbols):
        times[symbol] = (scratch.positions[symbol] - middle) / n_fft

    # Decide all users on the channels of the training.
    for antenna in range(sizes.n_antennas):
        gather(levels.channel[antenna], bins, scratch.channel[antenna])
    status = fill_weights(scratch.channel, heard.ridge, scratch.power, bands.equalizer)
    if status != OK:
        return status
    _prepare_users(receiver, estimate, levels, heard.ridge > 0, scratch, bands, history.loops)
    decide_symbols(
        grids, Layout(bins, bounds), order, receiver.phase_noise, not heard.despread, bands,
        history, vectors, out,
    )  # fmt: skip

    # Judge each user. Where one channel changes, a weaker user's may do so unnoticed.
    moving = False
    for user in range(sizes.n_users):
        out.evm_db[user], out.wrong_from[user], scratch.corrections[user] = math.nan, INTACT, 0
        if bands.total[user] > 0 and n_symbols:
            count, expected = bounds[user + 1] - bounds[user], _expected(scratch, user)
            out.wrong_from[user] = _judge_user(history, user, expected, count, order)
            scratch.corrections[user] = load_loop(history.loops[user, 0]).rate / (2 * math.pi)
            moving |= is_drifting(history.misses[user], expected, count)

    # Follow the channels of users that may need it, and keep the result if it predicts better.
    for user in range(sizes.n_users):
        if not (bands.total[user] > 0 and n_symbols):
            continue
        own, wrong = bins[bounds[user] : bounds[user + 1]], out.wrong_from[user]
        if (moving or wrong != INTACT) and not heard.despread:
            error, unknowns = channel_error(receiver.plan, user)
            course = Course(
                own, times, history.slips, estimate.cfo[user], estimate.cfo_std[user],
                receiver.phase_noise, heard.ridge, order, sizes.n_taps, error, unknowns,
            )  # fmt: skip
            correction = follow_channel(fft, grids, levels, course, memory, followed)
            # Data also improves a constant channel, which is no reason to take it for a moving one.
            margin = 1 if wrong != INTACT else _CLEAR_GAIN + error
            if _predicts_better(followed, history.misses[user], margin):
                first, expected = n_symbols * bounds[user] * abs(order), _expected(scratch, user)
                locked = first_false_lock(fft, grids, course, memory, followed)
                history.errors[user] = _adopt(followed, own, first, order, vectors, out)
                wrong = _judge_followed(history, user, expected, own.size, followed.misses, wrong)
                out.wrong_from[user], scratch.corrections[user] = earlier(wrong, locked), correction
        out.evm_db[user] = 10 * math.log10(history.errors[user] / (own.size * n_symbols))
    _share_damage(out.wrong_from, bands.total)

    # A user is wrong from the start if its CFO, its first phase or its cancelling is in doubt.
    n_intact, any_sure, safe = n_symbols, False, _SAFE_CYCLES * (2 if abs(order) == 1 else 1)
    for user in range(sizes.n_users):
        sure, deviation = estimate.reliable[user] and heard.trusted, estimate.cfo_std[user]
        if bands.total[user] > 0 and n_symbols:
            estimate.cfo[user] += scratch.corrections[user]
            # In a crowded training, a vague CFO may be far more wrong than it seems.
            lenient = _expected(scratch, user).noise > _NOISY and not receiver.plan.n_paths
            sure &= deviation * times[0] <= safe or lenient
            limit = max(_LARGEST_CORRECTION, 3 * deviation if lenient else 0.0)
            sure &= abs(scratch.corrections[user]) <= limit
            sure &= not scratch.noisy[user]
        if out.wrong_from[user] != INTACT:
            n_intact = min(n_intact, out.wrong_from[user])
        if estimate.active[user] and not sure:
            out.wrong_from[user] = 0
        estimate.reliable[user] = estimate.active[user] and out.wrong_from[user] == INTACT
        any_sure |= sure
    return n_intact if any_sure else 0
