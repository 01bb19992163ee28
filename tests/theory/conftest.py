import pytest


@pytest.fixture
def annual(model_file):
    """An annual with `seeds` seeds, of which a share given by `lives` is counted next year."""

    def write(lives="1", more=""):
        return model_file(f"""
            parameters = {{ seeds = 4, other = 0.5, sd = 3 }}
            densities.n = {{ stages = ["plant"] }}
            dispersal.wind = {{ kernel = "gaussian", sd = "sd" }}
            stages.plant.seeds = {{ mean = "seeds", dispersal = "wind" }}
            stages.seed = {{ within_year = true, fates.plant = "{lives}" }}
            run.start_density.plant = 1
            {more}
        """)

    return write
