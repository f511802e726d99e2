import numpy as np
import pytest

from ofdmsync import acquire, link
from tests.acquire.signals import bursts, capture, qpsk, turned
from tests.compare import assert_matches, noise
from tests.reference import acquire as reference

WIFI = link.wifi_preamble()


@pytest.mark.parametrize(("length", "n_fft"), [(64, 64), (101, 37), (600, 256)])
def test_matches_the_equation(rng, dtype, length, n_fft):
    head = qpsk(rng, length)
    stream, starts, cfo = bursts(rng, head, n_fft, 8, 1, snr_db=10, max_cfo=2)
    found = acquire.preamble(stream.astype(dtype), head, n_fft, max_cfo=2)
    assert found.start.tolist() == starts.tolist()
    window, best = stream[starts[0] : starts[0] + length], cfo[0]
    for reach in 0.1 ** np.arange(1, 7):
        trials = best + np.linspace(-reach, reach, 21)
        metrics = [reference.matched(window, head, n_fft, trial)[0] for trial in trials]
        best = trials[np.argmax(metrics)]
    assert reference.matched(stream, head, n_fft, best).argmax() == starts[0]
    assert_matches(found.metric, [max(metrics)], dtype)


def test_echoes_and_dc_do_not_bias_the_cfo(rng):
    stream = turned(np.pad(np.convolve(WIFI, [0.4j, 0, 1, 0.5, 0, -0.3]), 100), -7.31, 64) + 2
    for refine in (None, slice(160, None)):
        found = acquire.preamble(stream, WIFI, 64, max_cfo=8, refine=refine)
        assert found.start.tolist() == [102]
        assert found.cfo[0] == pytest.approx(-7.31, abs=1e-6)


def test_cfo_variance_is_near_the_bound(rng):
    stream, _, cfo = bursts(rng, WIFI, 64, 16, 1000, snr_db=5)
    variance = np.mean((acquire.preamble(stream, WIFI, 64).cfo - cfo) ** 2)
    # The Cramér-Rao bound for the 308 samples in which all echoes are known; four standard errors.
    bound = 6 * 64**2 / ((2 * np.pi) ** 2 * 308**3 * 10**0.5)
    assert variance == pytest.approx(bound, rel=4 * np.sqrt(2 / 1000))


def test_finds_wifi_below_the_noise(rng):
    stream, starts, _ = bursts(rng, WIFI, 64, 16, 300, snr_db=-5)
    np.testing.assert_array_equal(acquire.preamble(stream, WIFI, 64).start, starts)


def test_false_alarms_follow_the_request(rng):
    found = acquire.preamble(noise(rng, 10**6), qpsk(rng, 128), 128, false_alarm=1e-4)
    assert 50 < found.start.size < 200


@pytest.mark.parametrize("max_cfo", [8, 30])
def test_a_wide_search_keeps_its_metric_and_its_false_alarms(rng, max_cfo):
    pss = link.lte_pss(0)
    stream = bursts(rng, pss, 128, 9, 100, snr_db=3)[0]
    narrow, wide = (acquire.preamble(stream, pss, 128, max_cfo=each) for each in (0.5, max_cfo))
    assert wide.start.size == 100
    assert np.median(wide.metric) == pytest.approx(np.median(narrow.metric), rel=0.02)
    found = acquire.preamble(noise(rng, 300_000), pss, 128, max_cfo=max_cfo, false_alarm=1e-4)
    assert 0 < found.start.size < 30 + 4 * 30**0.5


@pytest.mark.parametrize("n_fft", [128, 1024])
def test_strong_neighbouring_channels_are_filtered_out(rng, n_fft):
    pss = link.lte_pss(1, n_fft=n_fft)
    spectrum = noise(rng, 20 * n_fft) * (abs(np.fft.fftfreq(20 * n_fft)) * n_fft > 48)
    stream = np.fft.ifft(spectrum, norm="ortho") * 10
    stream[5 * n_fft : 6 * n_fft] += pss
    found = acquire.preamble(stream, pss, n_fft)
    assert found.start.size == 1 and abs(found.start[0] - 5 * n_fft) <= n_fft // 256


@pytest.mark.parametrize("sector", [0, 1, 2])
@pytest.mark.parametrize("delay", [0.25, 0.5, 0.75])
def test_a_pss_between_two_samples_beats_its_aliases(rng, sector, delay):
    pss = link.lte_pss(sector)
    slot = np.pad(np.concatenate((pss[-9:], pss)), 200)
    late = np.fft.ifft(np.fft.fft(slot) * np.exp(-2j * np.pi * delay * np.fft.fftfreq(slot.size)))
    stream = turned(np.tile(late, 50), -1.28, 128) + 0.2 * noise(rng, 50 * slot.size)
    found = acquire.preamble(stream, pss, 128, max_cfo=8)
    assert abs(found.start - (209 + delay + slot.size * np.arange(50))).max() < 1
    assert abs(found.cfo + 1.28).max() < 0.05
    detector = acquire.PreambleDetector(pss, 128, max_cfo=8)
    parts = [*map(detector.feed, np.array_split(stream, 301)), detector.flush()]
    np.testing.assert_array_equal(np.concatenate([part.cfo for part in parts]), found.cfo)


def test_the_second_training_of_an_11n_packet_is_no_burst(rng):
    headers = link.ofdm_modulate(qpsk(rng, (3, 64)), 16)
    head = np.concatenate((WIFI, headers, WIFI[:80], WIFI[-80:]))
    stream, starts, _ = bursts(rng, head, 64, 16, 300)
    np.testing.assert_array_equal(acquire.preamble(stream, WIFI, 64).start, starts)


def test_a_preamble_whose_first_half_is_lost_is_found(rng):
    stream, starts, _ = bursts(rng, np.concatenate((qpsk(rng, 160), WIFI[160:])), 64, 16, 100)
    np.testing.assert_array_equal(acquire.preamble(stream, WIFI, 64).start, starts)


def test_pooling_removes_zadoff_chu_aliases(rng):
    pss = link.lte_pss(1)
    slot = np.pad(np.concatenate((pss[-9:], pss)), 200)
    stream = turned(np.tile(slot, 100), -3.28, 128) + noise(rng, 100 * slot.size)
    alone = acquire.preamble(stream, pss, 128, max_cfo=6)
    pooled = acquire.preamble(stream, pss, 128, max_cfo=6, pool=True)
    assert (alone.integer_cfo != -3).any()
    np.testing.assert_array_equal(pooled.start, 209 + slot.size * np.arange(100))
    assert abs(pooled.cfo + 3.28).max() < 0.2


@pytest.mark.parametrize("name", ["wifi_11a_6mbps_cabled.ci16", "wifi_11a_24mbps_cabled.ci16"])
@pytest.mark.parametrize(("refine", "tolerance_hz"), [(None, 1500), (slice(160, 320), 600)])
def test_cabled_wifi(recordings, name, refine, tolerance_hz):
    samples, truth = capture(recordings, name)
    found = acquire.preamble(samples, WIFI, 64, refine=refine)
    assert abs(found.start - [packet["start"] for packet in truth["packets"]]).max() <= 2
    expected = truth["cfo_summary"]["cfo_pilot_hz"]["median"]
    assert np.median(found.cfo) * 312_500 == pytest.approx(expected, abs=tolerance_hz)


def test_wifi_over_the_air_shows_both_transmitters(recordings):
    samples, truth = capture(recordings, "wifi_11n_19.5mbps_air.ci16")
    found = acquire.preamble(samples, WIFI, 64, refine=slice(160, 320))
    seen = {-32_400: 0, -16_800: 0}
    for packet in truth["packets"]:
        after = found.start - packet["start"]
        if packet["stf_lag16_coherence"] > 0.9:  # The capture lacks the others' first halves.
            assert abs(after[(after > -100) & (after < 600)]).tolist() in ([0], [1], [2])
        for cfo in found.cfo[abs(after) <= 2] * 312_500:
            seen[min(seen, key=lambda hz: abs(hz - cfo))] += 1
            assert cfo == pytest.approx(packet["cfo_ltf_hz"], abs=1500)
    assert seen[-32_400] == 10 and seen[-16_800] >= 2


@pytest.mark.parametrize("name", ["lte_dl_pci1_1.92M.cf32", "lte_dl_806MHz_rtlsdr_1.92M.cu8"])
@pytest.mark.parametrize(("max_cfo", "pool"), [(4, False), (8, False), (20, True)])
def test_lte_downlink(recordings, name, max_cfo, pool):
    samples, truth = capture(recordings, name)
    pss = link.lte_pss(truth["cell_id"] % 3)
    found = acquire.preamble(samples, pss, 128, max_cfo=max_cfo, pool=pool)
    assert abs(found.start - truth["pss_useful_starts"]).max() <= 2
    fine = acquire.cyclic_prefix(samples, 128, link.lte_prefixes(), coarse_cfo=np.median(found.cfo))
    assert fine.cfo * 15e3 == pytest.approx(truth["cfo_crs_hz"], abs=100)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reference": np.zeros(64)}, "constant"),
        ({"reference": WIFI[:4]}, "reference has shape"),
        ({"reference": np.ones((2, 64))}, "one waveform"),
        ({"reference": WIFI * np.nan}, "finite"),
        ({"reference": np.tile(WIFI, 20), "max_cfo": 30}, "trial offsets"),
        ({"max_cfo": -1}, "max_cfo"),
        ({"max_cfo": 33}, "max_cfo"),
        ({"false_alarm": 0}, "false_alarm"),
        ({"threshold": 2}, "threshold"),
        ({"refine": slice(400, 500)}, "refine"),
        ({"refine": slice(0, 320, 2)}, "consecutive"),
        ({"refine": (160, 320)}, "slice"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        acquire.preamble(WIFI, **{"reference": WIFI, "n_fft": 64} | arguments)


def test_wifi_finds_99_percent_of_preambles_at_2_db(rng):
    stream, starts, _ = bursts(rng, WIFI, 64, 16, 2000, snr_db=2)
    found = acquire.wifi(stream.astype(np.complex64))
    # 2000 trials give a standard error of 0.22%, and three are allowed.
    assert np.isin(starts, found.start).mean() > 0.983 and np.isin(found.start, starts).all()
