"""Running a RangeShifter 3.0 batch program, which the user supplies, on the shared job."""

import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
from measure import Cost, command

_UNUSED = -9


def _inputs(side: int, per_hectare: int, years: int, first: int, last: int) -> dict[str, list]:
    """Each input file's rows. Cells `first` to `last` start with 50 plants, 2:1:1 by stage."""

    def table(names: str, **given: object) -> list:
        return [names.split(), [({"Simulation": 1} | given).get(n, 0) for n in names.split()]]

    def unused(names: str) -> dict[str, int]:
        return dict.fromkeys(names.split(), _UNUSED)

    control = {"BatchNum": 1, "PatchModel": 0, "Resolution": 10, "LandType": 0, "MaxHabitats": 2}
    control |= {"SpeciesDist": 0, "DistResolution": 10, "Reproduction": 0, "RepSeasons": 1}
    control |= {"StageStruct": 1, "Stages": 4, "Transfer": 0}
    files = "Parameter Land StageStruct Emigration Transfer Settlement Genetics Traits Management"
    files += " Initialisation"
    absent = ("Genetics", "Traits", "Management")
    named = {f"{name}File": "NULL" if name in absent else f"{name}.txt" for name in files.split()}
    header = {
        "ncols": side,
        "nrows": side,
        "xllcorner": 0,
        "yllcorner": 0,
        "cellsize": 10,
        "NODATA_value": -999,
    }
    return {
        "CONTROL.txt": [*(control | named).items()],
        "Parameter.txt": table(
            "Simulation Replicates Years Absorbing Gradient GradSteep Optimum f LocalExtOpt "
            "Shifting ShiftRate ShiftStart ShiftEnd EnvStoch EnvStochType ac std minR maxR minK "
            "maxK LocalExt LocalExtProb PropMales Harem bc Rmax K1 K2 OutStartPop OutStartInd "
            "OutStartTraitCell OutStartTraitRow OutStartConn OutIntRange OutIntOcc OutIntPop "
            "OutIntInd OutIntTraitCell OutIntTraitRow OutIntConn SMSHeatMap FixReplicateSeed",
            **{
                "Replicates": 1,
                "Years": years,
                "Absorbing": 1,
                "K1": per_hectare,
                "OutIntRange": 1,
            },
        ),
        "Land.txt": table(
            "LandNum Nhabitats LandscapeFile PatchFile CostMapFile SpatialDemogFile DynLandFile "
            "SpDistFile",
            **{"LandNum": 1, "Nhabitats": 2, "LandscapeFile": "map.txt"},
            **dict.fromkeys(
                ["PatchFile", "CostMapFile", "SpatialDemogFile", "DynLandFile", "SpDistFile"],
                "NULL",
            ),
        ),
        "map.txt": [*header.items(), *[[1] * side] * side],
        "StageStruct.txt": table(
            "Simulation PostDestructn PRep RepInterval MaxAge TransMatrixFile SurvSched "
            "FecDensDep FecStageWts FecStageWtsFile FecLayerFile DevDensDep DevDensCoeff "
            "DevStageWts DevStageWtsFile DevLayerFile SurvDensDep SurvDensCoeff SurvStageWts "
            "SurvStageWtsFile SurvLayerFile",
            **{
                "PRep": 1,
                "MaxAge": 1000,
                "TransMatrixFile": "matrix.txt",
                "SurvSched": 1,
                "FecDensDep": 1,
            },
            **{
                f"{rate}{kind}File": "NULL"
                for rate in ("Fec", "Dev", "Surv")
                for kind in ("StageWts", "Layer")
            },
        ),
        "matrix.txt": [
            ["Transition", 0, 1, 2, 3, "MinAge"],
            [0, 0, 0, 0, 50, 0],
            [1, 0.5, 0.3, 0, 0, 0],
            [2, 0, 0.3, 0.3, 0, 0],
            [3, 0, 0, 0.4, 0.01, 0],
        ],
        "Emigration.txt": [
            [
                "Simulation",
                "DensDep",
                "UseFullKern",
                "StageDep",
                "SexDep",
                "IndVar",
                "EmigStage",
                "Stage",
                "Sex",
                "EP",
                "D0",
                "alpha",
                "beta",
            ],
            *([1, 0, 0, 1, 0, 0, _UNUSED, n, 0, 0.5 * (n == 0), *[_UNUSED] * 3] for n in range(4)),
        ],
        "Transfer.txt": table(
            "Simulation StageDep SexDep KernelType DistMort IndVar Stage Sex meanDistI meanDistII "
            "ProbKernelI MortProb Slope InflPoint",
            meanDistI=20,
            **unused("meanDistII ProbKernelI Slope InflPoint"),
        ),
        "Settlement.txt": table("Simulation StageDep SexDep Stage Sex SettleType FindMate"),
        "Initialisation.txt": table(
            "Simulation SeedType FreeType SpType InitDens IndsCell minX maxX minY maxY NCells "
            "NSpCells InitFreezeYear RestrictRows RestrictFreq FinalFreezeYear InitIndsFile "
            "InitAge PropStage1 PropStage2 PropStage3",
            **{
                "FreeType": 1,
                "InitDens": 2,
                "IndsCell": 50,
                "InitIndsFile": "NULL",
                **{"PropStage1": 0.5, "PropStage2": 0.25, "PropStage3": 0.25},
            },
            **{"minX": first, "maxX": last, "minY": first, "maxY": last},
            **unused("SpType NCells NSpCells"),
        ),
    }


def run(program: Path, side: int, per_hectare: int, years: int, cells: tuple[int, int]) -> Cost:
    """Its cost, with the living plants of each year. Juveniles born are not among them."""
    with tempfile.TemporaryDirectory() as project:
        for folder in ("Inputs", "Outputs", "Output_Maps"):
            Path(project, folder).mkdir()
        for name, rows in _inputs(side, per_hectare, years, *cells).items():
            lines = ("\t".join(map(str, row)) + "\n" for row in rows)
            Path(project, "Inputs", name).write_text("".join(lines))
        cost = command([program, f"{project}/"])
        found = list(Path(project, "Outputs").glob("*Range.txt"))
        if not found:
            raise SystemExit(Path(project, "Outputs", "BatchLog.txt").read_text())
        table = pd.read_csv(found[0], sep="\t", index_col="Year")
    return replace(cost, counts=table.filter(like="NInd_stage").sum(axis=1))
