"""A plan file gives back the whole plan, and a damaged one is refused."""

import io
import tracemalloc
import zipfile
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
from made_plans import STEPS, straight_plan, tour, trio
from numpy.lib import format as npy

from mfc_planner.certificate.verdict import Violation
from mfc_planner.errors import InputError, NoSafePlan
from mfc_planner.files.planfile import load_plan, save_plan
from mfc_planner.flight.checks import check_mixture
from mfc_planner.flight.mixture import Settings
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.reading.read import parse_scenario
from mfc_planner.scenario.values import Cost, Scenario


def unpacked(value):
    if is_dataclass(value) and not isinstance(value, Scenario):
        return {field.name: unpacked(getattr(value, field.name)) for field in fields(value)}
    return value


@pytest.fixture
def path(tmp_path):
    save_plan(trio(), tmp_path / "plan.npz")
    return tmp_path / "plan.npz"


def rewrite(path, name, change):
    with np.load(path) as file:
        arrays = dict(file)
    changed = change(arrays.pop(name))
    np.savez(path, **arrays, **({} if changed is None else {name: changed}))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("dynamics", ["single_integrator", "double_integrator", "multirotor"])
def test_the_whole_plan_comes_back(tmp_path, dim, dynamics):
    plan = trio(dim, dynamics)
    save_plan(plan, tmp_path / "no suffix")
    np.testing.assert_equal(unpacked(load_plan(tmp_path / "no suffix")), unpacked(plan))


def test_a_tour_comes_back_with_its_map_stored_once_and_its_first_leg(tmp_path):
    cloud = MapGeometry("points", np.linspace([0, -3, 0], [4, -3, 2], 500))
    plan = tour(maps=[cloud])
    settings = Settings(method="vanilla", iterations=np.int64(7), gap=0.1)
    plan = replace(plan, mixture=replace(plan.mixture, settings=settings))
    save_plan(plan, tmp_path / "a.npz")
    np.testing.assert_equal(unpacked(load_plan(tmp_path / "a.npz")), unpacked(plan))
    with np.load(tmp_path / "a.npz") as file:
        assert [name for name in file if name.startswith("map")] == ["map_0"]
        assert file["paths"].shape == file["accelerations"].shape == (3, 57, 3)
        assert (file["times"][-1], file["atoms"].shape[1]) == (pytest.approx(22.4), STEPS + 1)


def test_a_recovery_is_kept(path):
    plan = straight_plan([[0, 0], [0, 1]], [1, 0])
    breach = Violation("separation", 0.01, (0, 1), "uav_0 and uav_1 start too close")
    save_plan(replace(plan, certificate=replace(plan.certificate, recovery=(breach,))), path)
    assert load_plan(path).certificate.recovery == (breach,)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("accelerations", lambda a: None, "accelerations: this array is missing"),
        ("map_0", lambda a: a[:-9], "map is damaged"),
        ("map_0", lambda a: None, "map"),
        ("first_leg", lambda a: str(a).replace("multirotor", "double_integrator"), "other UAVs"),
        ("report", lambda a: str(a).replace('"last": 56', '"last": 57'), "legs do not fit"),
        ("report", lambda a: str(a).replace("takeoff", "loop"), "legs do not fit"),
    ],
)
def test_a_tampered_tour_is_refused(path, name, change, cause):
    save_plan(tour(maps=[MapGeometry("points", np.full((1, 3), 9.0))]), path)
    rewrite(path, name, change)
    with pytest.raises(InputError, match=cause):
        load_plan(path)


def test_numpy_alone_reads_the_documented_arrays(path):
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    assert all(np.isfinite(a).all() for a in arrays.values() if a.dtype.kind == "f")
    assert arrays["format_version"] == 3
    assert parse_scenario(str(arrays["scenario"])) == trio().scenario
    assert {arrays[name].shape for name in ("atoms", "paths", "velocities")} == {(3, STEPS + 1, 3)}
    np.testing.assert_allclose(arrays["times"], np.arange(STEPS + 1) * 0.4)
    np.testing.assert_allclose(arrays["paths"][:, -1], [[4, 0, 1], [4, 1, 1], [4, 3, 1]])
    np.testing.assert_allclose(arrays["velocities"][0, STEPS // 2], [2, 0, 0])
    np.testing.assert_allclose(arrays["weights"][arrays["assignment"]], 1 / 3)


def test_a_plan_of_custom_dynamics_opens_without_its_model(path):
    rewrite(path, "scenario", lambda text: str(text).replace("double_integrator", "custom"))
    np.testing.assert_equal(load_plan(path).states, trio().states)


def test_an_unsafe_plan_is_not_saved(path):
    plan, before = trio(), path.read_bytes()
    breach = Violation("separation", 0.1, (0, 1), "too close")
    with pytest.raises(NoSafePlan, match="too close"):
        save_plan(replace(plan, certificate=replace(plan.certificate, violations=(breach,))), path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("format_version", lambda a: a + 1, "has format 4, and this release reads 1 to 3"),
        ("format_version", lambda a: None, "format_version: this array is missing"),
        ("velocities", lambda a: None, "velocities: this array is missing"),
        ("paths", lambda a: a[:2], r"paths: has the shape \(2, 11, 3\)"),
        ("paths", lambda a: a * np.nan, "paths: holds NaN"),
        ("paths", lambda a: a.astype(object), "wrong type"),
        ("weights", lambda a: 2 * a, "sum to 2"),
        ("assignment", lambda a: a + 1, "assignment: holds an index outside 0 to 2"),
        ("times", lambda a: a**2, "even grid"),
        ("scenario", lambda a: "horizon: 1", "version"),
        ("report", lambda a: "{}", "is missing"),
        ("report", lambda a: "[" * 100_000, "damaged"),
        ("report", lambda a: str(a).replace('"uav": 0', '"uav": 7'), "does not fit"),
    ],
)
def test_a_tampered_file_is_refused(path, name, change, cause):
    rewrite(path, name, change)
    with pytest.raises(InputError, match=cause):
        load_plan(path)


def test_a_cut_or_flipped_file_is_refused_or_gives_the_same_plan(path):
    whole, expected, rng = path.read_bytes(), unpacked(trio()), np.random.default_rng(0)
    for end in (0, 3, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:end])
        with pytest.raises(InputError, match="damaged"):
            load_plan(path)
    for at in [*rng.integers(len(whole), size=60), *rng.integers(-1200, 0, size=60)]:
        flipped = bytearray(whole)
        flipped[at] ^= 1 << rng.integers(8)
        path.write_bytes(flipped)
        try:
            plan = load_plan(path)
        except InputError:
            continue
        np.testing.assert_equal(unpacked(plan), expected)


@pytest.mark.parametrize(
    ("name", "claimed", "stored"),
    [("weights", 10**12, 3), ("weights", 2 * 10**6, 2 * 10**6), ("paths", 2 * 10**6, 2 * 10**6)],
)
def test_a_huge_array_is_refused_before_it_is_allocated(path, name, claimed, stored):
    rewrite(path, name, lambda array: None)
    member = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (claimed,)}
    npy.write_array_header_1_0(member, header)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as members:
        members.writestr(f"{name}.npy", member.getvalue() + bytes(8 * stored))
    tracemalloc.start()
    with pytest.raises(InputError, match=r"header|shape"):
        load_plan(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6


def test_a_missing_or_oversized_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="no plan file"):
        load_plan(tmp_path / "a.npz")
    with open(tmp_path / "a.npz", "wb") as file:
        file.truncate(2**33)
    with pytest.raises(InputError, match="4 GiB"):
        load_plan(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("states", lambda a: a[..., :3], "states: has the shape"),
        ("controls", lambda a: a + np.inf, "controls: holds NaN"),
        ("uav_goals", lambda a: a.tolist(), "uav_goals: must be an array"),
        ("weights", lambda a: a[:0], "no atoms"),
        ("weights", lambda a: np.array([1.5, -0.5, 0]), "negative"),
        ("weights", lambda a: np.array([0.5, 0.5, 0]), "UAV 2 has a source with no atom"),
        ("groups", lambda a: a + 1, "groups: holds an index"),
        ("sources", lambda a: a * 1.0, "array of integers"),
        ("uav_sources", lambda a: a - 2, "uav_sources: holds an index"),
        ("scenario", lambda s: replace(s, cost=Cost()), "lacks effort"),
    ],
)
def test_a_malformed_mixture_is_refused(name, change, cause):
    mixture = trio().mixture
    with pytest.raises(InputError, match=cause):
        check_mixture(replace(mixture, **{name: change(getattr(mixture, name))}))


def test_each_group_of_a_mixture_holds_its_share():
    mixture = trio().mixture
    (group,) = mixture.scenario.groups
    scenario = replace(mixture.scenario, groups=(replace(group, count=1), replace(group, count=2)))
    check_mixture(replace(mixture, scenario=scenario, groups=np.array([0, 1, 1])))
    with pytest.raises(InputError, match=r"holds 0\.\d+, but has . of 3 UAVs"):
        check_mixture(replace(mixture, scenario=scenario, groups=np.array([0, 0, 1])))
