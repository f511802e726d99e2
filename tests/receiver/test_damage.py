"""What real radios do to a stream: lost samples, interference, offsets and motion."""

import warnings

import numpy as np
import pytest

from ofdmsync import Allocation, Status, UplinkReceiver, cancel, link, warm_up
from tests.compare import db, noise

CP, SYMBOLS, STRIDE = 32, 20, 256 + 32
USED = np.r_[-96:0, 1:97]
LAYOUTS = {
    "block": Allocation.from_subcarriers(256, USED.reshape(4, -1)),
    "comb": Allocation.from_subcarriers(256, USED.reshape(-1, 4).T),
}


@pytest.fixture(scope="module", params=list(LAYOUTS))
def allocation(request):
    return LAYOUTS[request.param]


def send(allocation, rng, **options):
    settings = {"n_symbols": SYMBOLS, "max_cfo": 0.25, "max_delay": 10, "snr_db": 28, "start": 400}
    settings |= {"training": link.random_training(allocation, rng=1), "tail": 400} | options
    return link.uplink(allocation, CP, rng=rng, dtype="c8", **settings)


def ber(frame, sent):
    return np.array([np.mean(b != t) if b.size else 0.5 for b, t in zip(frame.bits, sent.bits)])


def back_to_back(allocation, rng, count, **options):
    sent = [send(allocation, rng, start=0, tail=20, snr_db=None, **options) for _ in range(count)]
    length = (2 + SYMBOLS) * STRIDE
    samples = 0.04 * noise(rng, count * length + 500, np.complex64)
    for index, each in enumerate(sent):
        samples[index * length :][: each.samples.size] += each.samples
    return sent, samples, length


@pytest.mark.parametrize("lost", [1, 77, STRIDE, 330, 2 * STRIDE, 1500])
@pytest.mark.parametrize("where", [200, 3000, 6200])
def test_an_overflow_costs_only_the_frames_that_it_hits(allocation, rng, lost, where):
    sent, samples, length = back_to_back(allocation, rng, 5)
    samples = np.delete(samples, length + where + np.arange(lost))
    frames = list(UplinkReceiver(sent[0].training, CP).frames(samples, SYMBOLS))
    assert len(frames) <= 5
    for index in (0, *range(2 + (where + lost > length), 5)):
        start = index * length - (lost if index else 0)
        (frame,) = [each for each in frames if abs(each.start - start) < 20]
        assert frame.reliable.all() and ber(frame, sent[index]).max() < 0.01
    for frame in frames:
        assert (np.min([ber(frame, each) for each in sent], 0)[frame.reliable] < 0.02).all()


@pytest.mark.parametrize("begin", [150, 260, STRIDE, 320, 500])
def test_a_capture_may_begin_inside_the_training(allocation, rng, begin):
    sent, samples, length = back_to_back(allocation, rng, 3)
    with warnings.catch_warnings(action="ignore"):
        frames = list(UplinkReceiver(sent[0].training, CP).frames(samples[begin:], SYMBOLS))
    np.testing.assert_allclose([f.start + begin for f in frames], [length, 2 * length], atol=15)


def test_a_warm_start_changes_no_answer(allocation, rng):
    sent, samples, length = back_to_back(allocation, rng, 8, profile="pun", delay=[0, 3, 9, 6])
    receiver = UplinkReceiver(sent[0].training, CP)
    frames = list(receiver.frames(samples, SYMBOLS))
    assert len(frames) == 8
    for index, warm in enumerate(frames[1:], 1):
        cold = receiver.receive(samples[index * length - 900 :], SYMBOLS)
        assert cold.start + index * length - 900 == warm.start
        np.testing.assert_allclose(warm.cfo, cold.cfo, atol=1e-3)
        np.testing.assert_allclose(warm.evm_db, cold.evm_db, atol=0.3)


@pytest.mark.parametrize("slip", [-3, -1, 1, 2, 5])
def test_a_slip_of_a_few_samples_is_undone(allocation, rng, slip):
    sent = send(allocation, rng, modulation="16qam")
    place = 400 + 10 * STRIDE + 150  # In data symbol 8.
    samples = np.r_[sent.samples[:place], sent.samples[place + slip :]]
    frame = UplinkReceiver(sent.training, CP, modulation="16qam").receive(samples, SYMBOLS)
    assert frame.wrong_from.tolist() == [8] * 4 and not frame.reliable.any()
    wrong = np.not_equal(frame.bits, sent.bits).reshape(4, SYMBOLS, -1)
    assert np.delete(wrong, 8, 1).mean() < 1e-3


@pytest.mark.parametrize("gain", [0, 0.6, 1.5])
def test_a_transmitter_that_stops_or_steps_is_wrong_from_there(allocation, rng, gain):
    def step(users):
        users = users.copy()
        users[2, 400 + 14 * STRIDE :] *= gain
        return users

    sent = send(allocation, rng, modulation="16qam", max_cfo=0.02, impair_users=step)
    frame = UplinkReceiver(sent.training, CP, modulation="16qam").receive(sent.samples, SYMBOLS)
    assert frame.wrong_from.tolist() == [-1, -1, 12, -1]
    assert frame.reliable.tolist() == [True, True, False, True]


def test_a_wrong_prefix_is_not_reliable(allocation, rng):
    sent = send(allocation, rng, tail=900)
    for cp in (CP - 4, CP + 2):
        frame = UplinkReceiver(sent.training, cp).receive(sent.samples, SYMBOLS)
        assert (ber(frame, sent)[frame.reliable] < 0.02).all()


@pytest.mark.parametrize("snr_db", [0, 6, 15, 50])
def test_undamaged_users_are_reliable(allocation, rng, snr_db):
    sent = send(allocation, rng, snr_db=snr_db, size=40)
    receiver = UplinkReceiver(sent.training, CP)
    reliable = [receiver.receive(samples, SYMBOLS).reliable for samples in sent.samples]
    assert np.mean(reliable) >= 0.98


def test_a_canceller_that_fails_says_so(rng):
    allocation = LAYOUTS["comb"]
    sent, failing = send(allocation, rng), cancel.Ctyh(allocation, tol=1e-6, max_iterations=1)
    receiver = UplinkReceiver(sent.training, CP)
    assert receiver.receive(sent.samples, SYMBOLS).status == Status.OK
    frame = receiver.with_canceller(failing).receive(sent.samples, SYMBOLS)
    assert frame.status == Status.ITERATION_LIMIT and not frame.reliable.any()


@pytest.mark.parametrize("kind", ["dc", "far tone", "near tone", "neighbour", "all"])
def test_frames_decode_under_interference_20_db_up(allocation, rng, kind):
    sent = send(allocation, rng, start=5000, tail=3000)
    time = np.arange(sent.samples.size)
    beside = np.fft.ifft(noise(rng, time.size) * (abs(time / time.size * 256 - 128) < 20))
    signals = {
        "dc": np.full(time.size, 1j),
        "far tone": np.exp(2j * np.pi * 119.6 / 256 * time),
        "near tone": np.exp(2j * np.pi * -98.4 / 256 * time),
        "neighbour": beside / beside.std(),
    }
    other = sum(signals.values()) if kind == "all" else signals[kind]
    samples = (sent.samples + 10 * sent.samples[5000:-3000].std() * other).astype(np.complex64)
    (frame,) = UplinkReceiver(sent.training, CP).frames(samples, SYMBOLS)
    assert abs(frame.start - 5000) < 15 and ber(frame, sent).max() < 0.01


@pytest.mark.parametrize("common", [-3.4, -2, 1, 1.5, 3])
def test_a_common_cfo_of_whole_spacings_is_found(allocation, rng, common):
    sent = send(allocation, rng, max_cfo=0, cfo=common + rng.uniform(-0.1, 0.1, 4))
    frame = UplinkReceiver(sent.training, CP, max_cfo=3.6).receive(sent.samples, SYMBOLS)
    np.testing.assert_allclose(frame.cfo, sent.cfo, atol=0.005)
    assert not ber(frame, sent).any()


@pytest.mark.parametrize(
    ("modulation", "snr_db", "doppler"), [("qpsk", 20, 0.015), ("64qam", 32, 0.004)]
)
def test_moving_users_are_followed(allocation, modulation, snr_db, doppler):
    def errors(doppler):
        sent = send(
            allocation, 0, n_symbols=12, modulation=modulation, snr_db=snr_db, size=50,
            impair_users=lambda users: link.apply_fading(users, doppler, 256, profile="pun", rng=2),
        )  # fmt: skip
        receiver = UplinkReceiver(sent.training, CP, modulation=modulation)
        frames = [receiver.receive(samples, 12) for samples in sent.samples]
        return np.mean(
            [np.mean(f.bits[u] != sent.bits[u][i]) for i, f in enumerate(frames) for u in range(4)
             if f.active[u]]
        )  # fmt: skip

    # On the training's channel alone, these Doppler spreads give ten times the errors or more.
    assert errors(doppler) < 2 * errors(0)


def test_a_long_frame_is_followed_through_its_fades(rng):
    def fade(users):
        return link.apply_fading(users, 0.005, 256, profile="pun", rng=rng)

    sent = send(LAYOUTS["comb"], rng, n_symbols=100, size=5, impair_users=fade)
    receiver = UplinkReceiver(sent.training, CP)
    bits = [receiver.receive(samples, 100).bits for samples in sent.samples]
    # The channels are new after half of the frame. Rayleigh fading at 28 dB gives a BER of 1e-3.
    assert np.mean(np.not_equal(bits, np.stack(sent.bits, 1)).mean(-1) < 0.005) >= 0.9


@pytest.mark.parametrize("n_fft", [256, 1024], ids=["one segment", "three segments"])
def test_subcarriers_that_lock_a_quarter_cycle_off_are_flagged(rng, n_fft):
    allocation = Allocation.from_subcarriers(n_fft, (np.arange(n_fft * 3 // 4)).reshape(-1, 4).T)
    sent = send(allocation, rng, n_symbols=100, size=40, snr_db=20, profile="pun", doppler=0.01)
    receiver, shares, reliable = UplinkReceiver(sent.training, CP), [], []
    for samples, truth in zip(sent.samples, sent.symbols):
        frame = receiver.receive(samples, 100)
        # A subcarrier is locked off while ten symbols in a row share a large phase error.
        errors = np.exp(1j * np.angle(frame.symbols * truth.conj())).reshape(10, 10, -1).mean(1)
        locked = (abs(np.angle(errors)) > np.pi / 3) & (abs(errors) > 0.6)
        shares += [locked[:, own].mean() for own in allocation.mask]
        reliable += frame.reliable.tolist()
    shares, reliable = np.array(shares), np.array(reliable)
    wrong, right = reliable[shares > 0.01], reliable[shares == 0]
    # The distances to the decisions alone leave 60% of the first kind reliable, and 80% of the
    # second. Over 80 users, that has a standard error of 4.5%.
    assert wrong.size > 20 and wrong.mean() < 0.1
    assert right.size > 80 and right.mean() > 0.65


def test_users_too_fast_to_follow_are_not_reliable(allocation, rng):
    def fade(users):
        return link.apply_fading(users, 0.08, 256, profile="pun", rng=rng)

    lost = []
    for _ in range(25):
        sent = send(allocation, rng, impair_users=fade)
        frame = UplinkReceiver(sent.training, CP).receive(sent.samples, SYMBOLS)
        lost += frame.reliable[ber(frame, sent) > 0.1].tolist()
    assert len(lost) > 30 and sum(lost) <= 1


@pytest.mark.parametrize("modulation", ["bpsk", "pi/2-bpsk", "qpsk", "16qam", "256qam", "1024qam"])
def test_every_modulation_gives_bits_and_llrs(allocation, rng, modulation):
    sent = send(allocation, rng, modulation=modulation, snr_db=48)
    frame = UplinkReceiver(sent.training, CP, modulation=modulation).receive(sent.samples, SYMBOLS)
    np.testing.assert_array_equal(frame.bits, sent.bits)
    np.testing.assert_array_equal(np.less(frame.llr, 0), sent.bits)
    assert frame.reliable.all() and db(np.mean(abs(frame.symbols - sent.symbols) ** 2)) < -42


def test_llrs_are_as_sure_as_they_should_be(allocation, rng):
    sent = send(allocation, rng, snr_db=14, size=10)
    receiver = UplinkReceiver(sent.training, CP)
    llr = np.array([receiver.receive(samples, SYMBOLS).llr for samples in sent.samples])
    signed = llr * (1 - 2.0 * np.stack(sent.bits, 1))
    # A true Gaussian LLR has twice its mean as its variance. 40 noise estimates give 2% rms.
    assert np.mean(signed.var(-1) / signed.mean(-1)) == pytest.approx(2, rel=0.15)


def test_training_on_a_comb_serves_the_whole_allocation(rng):
    allocation = LAYOUTS["block"]
    training = link.random_training(allocation, rng=1) * (np.arange(256) % 2) * 2**0.5
    sent = send(allocation, rng, training=training, taps=np.tile([1, 0, 0.4j, 0.2], (4, 1)))
    frame = UplinkReceiver(training, CP, allocation=allocation).receive(sent.samples, SYMBOLS)
    np.testing.assert_array_equal(frame.bits, sent.bits)
    assert frame.reliable.all() and np.median(frame.evm_db) < -26
    with pytest.raises(ValueError, match="too sparse"):
        UplinkReceiver(training * (np.arange(256) % 12 == 1), CP, allocation=allocation)
    with pytest.raises(ValueError, match="outside its allocation"):
        UplinkReceiver(training, CP, allocation=LAYOUTS["comb"])


@pytest.mark.parametrize(("layout", "step"), [("block", 2), ("block", 12), ("comb", 2)])
def test_data_between_a_training_comb_is_not_dropped_silently(rng, layout, step):
    allocation = LAYOUTS[layout]
    comb = allocation.mask & (np.cumsum(allocation.mask, 1) % step == 0)
    training = link.random_training(allocation, rng=1) * comb * step**0.5
    sent = send(allocation, rng, training=training, cfo=[0.4, np.nan, 0, -0.3], snr_db=15)
    with pytest.warns(UserWarning, match=r"users \[0, 2, 3\].*allocation=") as caught:
        frame = UplinkReceiver(training, CP).receive(sent.samples, SYMBOLS)
    assert frame.bits[0].size * step == sent.bits[0].size and caught[0].filename == __file__


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_one_weak_users_comb_is_noticed_in_its_first_frames_even_after_warming_up(rng, scale):
    training = link.random_training(LAYOUTS["block"], rng=1)
    training[:, 0] *= (np.arange(256) % 2) * 2**0.5
    sent = send(LAYOUTS["block"], rng, training=training, power_db=[-10, 0, 0, 0])
    receiver = UplinkReceiver(training, CP)
    warm_up(receiver, dtype=np.complex64)
    with pytest.warns(UserWarning, match=r"users \[0\]") as caught:
        for _ in range(5):
            receiver.receive(sent.samples * np.float32(scale), SYMBOLS)
    assert len(caught) == 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("snr_db", "doppler"), [(3, 0), (30, 0), (30, 0.02)])
@pytest.mark.parametrize("power_db", [0, [0, 20, -5]], ids=["equal", "near-far"])
def test_leakage_into_free_subcarriers_is_not_taken_for_data(rng, snr_db, doppler, power_db):
    allocation = Allocation(Allocation.interleaved(256, 8).mask[[0, 1, 4]])
    found = []
    for _ in range(40):
        sent = send(
            allocation, rng, max_cfo=0.45, power_db=power_db, snr_db=snr_db, doppler=doppler
        )
        found.append(UplinkReceiver(sent.training, CP).receive(sent.samples, SYMBOLS).found)
    assert np.mean(found) > 0.9
