import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose

import thistle_abm as thistle
from thistle_abm import InputError, read_matrix

U = np.array([[0.2, 0], [0.3, 0.6]])
F = np.array([[0, 4.0], [0, 0]])
C = np.array([[0, 0], [0.1, 0]])
GAUSSIAN = {"kernel": "gaussian", "sd": 2}
LAMBDA = 0.4 + (0.04 + 1.2) ** 0.5  # The larger root of (λ − 0.2)(λ − 0.6) = 0.3 × 4.


def test_a_matrix_alone_gives_lambda_and_asks_for_the_rest():
    model = read_matrix(U + F)
    result = thistle.project(model)
    assert result.growth_rate == pytest.approx(LAMBDA)
    assert result.r0 is result.life_expectancy is result.survival is None
    assert "--fertile" in result.undefined["r0"]
    assert "life_expectancy" not in result.stage_traits
    with pytest.raises(InputError, match="which entries are survival"):
        model.to_model()


@pytest.mark.parametrize(
    "given",
    [
        {"survival": U, "fertility": F},
        {"matrix": U + F, "fertility": F},
        {"matrix": U + F, "survival": U},
        {"matrix": U + F, "survival": U, "fertility": F * 1.001},
        {"matrix": U + F, "fertile": "stage 2", "newborn": 1},
    ],
)
def test_any_way_of_splitting_gives_the_life_history(given):
    result = thistle.project(read_matrix(**given))
    reaches_adult = 0.3 / 0.8
    assert result.growth_rate == pytest.approx(LAMBDA)
    assert result.chance_of_flowering == pytest.approx(reaches_adult)
    assert result.r0 == pytest.approx(reaches_adult * 4 / 0.4)
    assert result.life_expectancy == pytest.approx(1 / 0.8 + reaches_adult / 0.4)
    assert result.warnings == ()


def test_clones_count_as_offspring_but_neither_flower_nor_fly():
    result = thistle.project(read_matrix(survival=U, fertility=F, clonal=C, dispersal=GAUSSIAN))
    assert result.r0 == pytest.approx(
        max(abs(np.linalg.eigvals((F + C) @ np.linalg.inv(np.eye(2) - U))))
    )
    assert result.stage_traits["chance_of_flowering"].tolist() == pytest.approx([0.3 / 0.8, 1])
    speeds = [
        np.log(max(abs(np.linalg.eigvals(U + C + F * np.exp(2 * s**2))))) / s
        for s in np.linspace(0.1, 2, 2000)
    ]
    assert result.wave_speed.speed == pytest.approx(min(speeds), rel=1e-5)


@pytest.mark.parametrize(
    ("given", "fault"),
    [
        ({"survival": 2.5 * U, "fertility": F}, r"above 1 in 'stage 1' \(1.25\), 'stage 2'"),
        ({"matrix": U + F, "survival": U, "fertility": 2 * F}, "is 4, but its parts sum to 8"),
        ({"matrix": U + F, "fertility": 2 * F}, "is 4, but its parts sum to 8"),
        ({"matrix": U + F, "survival": U, "fertility": [[0, None], [0, 0]]}, "missing"),
    ],
)
def test_faulty_parts_are_flagged_and_leave_lambda_alone(given, fault):
    model = read_matrix(**given)
    result = thistle.project(model)
    whole = given.get("matrix", 2.5 * U + F)
    assert result.growth_rate == pytest.approx(max(abs(np.linalg.eigvals(whole))))
    assert result.r0 is None
    assert result.warnings == (f"{result.undefined['r0']}.",)
    with pytest.raises(InputError, match=fault):
        model.to_model()


def test_survival_is_capped_only_on_request_and_the_file_says_so(tmp_path):
    model = read_matrix(survival=[[0.501, 0], [0.501, 0.6]], fertility=F, cap_survival=True)
    path = model.write(tmp_path / "model.toml")
    assert_allclose(thistle.project(path).survival, [[0.5, 0], [0.5, 0.6]])
    assert "scaled down to 1 in 'stage 1' (1.002)" in path.read_text()


def test_survival_that_may_have_been_taken_for_birth_is_pointed_out():
    (warning,) = read_matrix(U + F, fertile=2).warnings
    assert "from 'stage 2' to itself" in warning


def test_u_and_f_given_as_two_years_are_pointed_out():
    (warning,) = read_matrix([U, F]).warnings
    assert "--survival and --fertility" in warning


def test_yearly_matrices_grow_at_the_geometric_mean_if_they_differ_by_a_factor(tmp_path):
    model = read_matrix(survival=[U, U / 4], fertility=[F, F / 4], dispersal=GAUSSIAN)
    assert model.yearly_growth.tolist() == pytest.approx([LAMBDA, LAMBDA / 4])
    for source in (model, read_matrix(model.matrices), model.write(tmp_path / "years.toml")):
        growth = thistle.stochastic_growth(source, years=10_000)
        error = np.log(2) / 10_000**0.5
        assert growth.log_growth == pytest.approx(np.log(LAMBDA / 2), abs=4 * error)
        assert thistle.project(source).growth_rate == pytest.approx(LAMBDA * 0.625)


@pytest.mark.parametrize(
    "stages",
    [("=1+1", 'a "b" [c].d'), ("Plant ≥ 1 cm", "Plant < 1 cm"), ("to", "size"), ("é", "種子")],
)
def test_the_model_file_gives_back_the_parts_under_any_names(tmp_path, stages):
    model = read_matrix(survival=U, fertility=F, clonal=C, stages=stages, dispersal=GAUSSIAN)
    result = thistle.project(model.write(tmp_path / "model.toml"))
    assert result.model.census_stages == stages
    assert_allclose(result.survival, U)
    assert_allclose(result.fertility, F + C)
    assert result.wave_speed.speed == pytest.approx(thistle.project(model).wave_speed.speed)


def test_seedlings_are_plants_and_seeds_are_not(tmp_path):
    for first, kind in [("seedling", "rosette"), ("Seed bank", "seed"), ("seed1", "seed")]:
        model = read_matrix(survival=U, fertility=F, stages=[first, "adult"])
        text = model.write(tmp_path / "model.toml", overwrite=True).read_text()
        assert tomllib.loads(text)["stages"][first]["kind"] == kind


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"survival": U}, "two of these"),
        ({"survival": [U, U], "fertility": F}, "2 for survival, 1 for fertility"),
        ({"survival": U, "fertility": np.eye(3)}, "has 3 stages"),
        ({"survival": U, "fertility": F, "fertile": 2}, "not both"),
        ({"matrix": U, "fertile": 3}, "unknown stage '3'"),
        ({"matrix": [[1, 2]]}, "square"),
        ({"matrix": [[1, 2], [3]]}, "equally long"),
        ({"matrix": [[np.inf]]}, "must be from 0"),
        ({"matrix": U, "stages": ["a"]}, "list of 2 names"),
        ({"matrix": U, "dispersal": {"kernel": "gaussian"}}, "'sd' is missing"),
    ],
)
def test_bad_arguments_are_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        read_matrix(**given)


def test_a_stage_for_the_dead_is_warned_of():
    (warning,) = read_matrix([[0.2, 1, 0], [0.3, 0.1, 0], [0.5, 0.9, 1]]).warnings
    assert "Nothing ever leaves 'stage 3'" in warning


def test_swapped_parts_are_pointed_out():
    assert "wrong way round" in read_matrix(survival=F, fertility=U).warnings[0]


def test_a_sterile_stage_that_sets_lambda_is_left_out_of_generations_with_a_warning():
    matrix = [[0.2, 1.2, 0], [0.2, 0.4, 0], [0, 0.1, 0.95]]
    result = thistle.project(read_matrix(matrix, fertile=2, newborn=1))
    assert result.generation_time == pytest.approx(np.log(0.5) / np.log(0.8))
    assert result.generation_time_cohort == pytest.approx(1 / 0.8 + 1 / 0.6)
    assert result.generation_time_stable == pytest.approx(0.8 / 0.6 + 0.8 / 0.4)
    (warning,) = result.warnings
    assert f"would be {np.log(0.5) / np.log(0.95):.4g} years" in warning


@pytest.mark.parametrize("step", [0.5, 5])
def test_a_step_other_than_a_year_gives_rates_and_times_in_years(step):
    by_step, result = (
        thistle.project(read_matrix(survival=U, fertility=F, dispersal=GAUSSIAN, step=each))
        for each in (1, step)
    )
    found = result.to_dict()
    assert (found["lambda"], found["lambda_per_step"]) == pytest.approx(
        (LAMBDA ** (1 / step), LAMBDA)
    )
    times = [*found["generation_time_definitions"], "life_expectancy", "age_at_flowering"]
    assert [found[n] for n in times] == pytest.approx([getattr(by_step, n) * step for n in times])
    assert result.growth_rate**result.generation_time == pytest.approx(by_step.r0)
    assert result.wave_speed.speed == pytest.approx(by_step.wave_speed.speed / step)
    assert result.stage_traits["life_expectancy"].iloc[1] == pytest.approx(step / 0.4)
    with pytest.raises(InputError, match="a year at a time"):
        read_matrix(survival=U, fertility=F, step=step).to_model()


def test_several_half_year_matrices_grow_twice_a_year():
    matrices = read_matrix([[[1.6]], [[0.5]]], step=0.5)
    assert matrices.yearly_growth.tolist() == pytest.approx([1.6**2, 0.5**2])
    assert "seasons" in matrices.warnings[0]
    result = thistle.stochastic_growth(matrices)
    assert result.mean_matrix_growth == pytest.approx(1.05**2)
    error = 2 * np.log(1.6 / 0.5) / 2 / 50_000**0.5
    assert result.log_growth == pytest.approx(np.log(1.6 * 0.5), abs=4 * error)
    assert result.interval[0] < result.growth_rate < result.interval[1]


def test_only_a_negative_entry_that_rounding_could_leave_is_taken_for_zero():
    matrix = read_matrix([[0.1, 3], [0.3, -1e-4]])
    assert matrix.matrices[0, 1, 1] == 0
    assert "row 2, column 2: the entry is -0.0001" in matrix.warnings[0]
    for wrong in ([[0.1, 3], [0.3, -0.01]], [[2e-4, 3e4], [-1e-4, 0.5]]):
        with pytest.raises(InputError, match="must be from 0"):
            read_matrix(wrong)


def test_the_model_file_of_two_years_of_a_dense_matrix_can_be_opened(tmp_path):
    shares = np.random.default_rng(1).dirichlet(np.ones(100), (2, 2, 100)).swapaxes(-1, -2)
    # Every column of each year's matrix sums to 0.8 + 0.5, and so that is λ.
    matrix = read_matrix(survival=list(0.8 * shares[0]), fertility=list(0.5 * shares[1]))
    result = thistle.project(matrix.write(tmp_path / "dense.toml"), spread=False)
    assert result.growth_rate == pytest.approx(1.3)
    assert any("and 19,970 more at their means" in warning for warning in result.warnings)


def test_the_stochastic_elasticities_of_the_named_entries_are_those_of_the_matrix():
    model = read_matrix(survival=[U, U], fertility=[F, 3 * F], stages=["a", "b"]).to_model()
    result = thistle.stochastic_growth(model)
    named, cells = result.parameter_elasticity, result.elasticity
    assert named["fertility_b_to_a"] == pytest.approx(cells.loc["a", "b"])
    assert named["survival_a_to_b"] == pytest.approx(cells.loc["b", "a"])
    assert named.sum() == pytest.approx(1)
