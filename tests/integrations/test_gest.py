import math
import subprocess
import sys

import pytest
from gest_api.vocs import VOCS, ContinuousVariable

import cenote
from cenote.integrations.gest import CenoteGenerator
from tests.support import write

PLAIN = {"variables": {"x": [-5, 5]}, "objectives": {"f": "MINIMIZE"}}


def test_every_part_of_a_vocs():
    vocs = VOCS(
        variables={
            "QUAD:1": ContinuousVariable(domain=[-5, 5], default_value=4),
            "turns": ContinuousVariable(domain=[1, 9], dtype=int),
            "metal": {"iron", "copper"},
        },
        objectives={"beam size": "MAXIMIZE"},
        constraints={
            "e": ["BOUNDS", 0.5, 2],
            "loss": ["LESS_THAN", 6.5],
            "max": ["BOUNDS", 0, math.inf],
        },
        constants={"energy": 3},
        observables=["heat"],
    )
    generator = CenoteGenerator(vocs)
    for number in range(12):
        points = generator.suggest(4)
        assert number or points[0]["QUAD:1"] == 4
        for point in points:
            x, turns = point["QUAD:1"], point["turns"]
            size = x + turns + (point["metal"] == "iron")
            point |= {"beam size": size, "e": x, "loss": turns, "max": 1, "heat": point["energy"]}
        generator.ingest(points[::-1])
    result = generator.result
    assert result.params == {"QUAD:1": pytest.approx(2, abs=0.01), "turns": 6, "metal": "iron"}
    assert result.outputs["heat"] == 3


def test_ids_failures_and_runs_from_elsewhere():
    generator = CenoteGenerator(VOCS(**PLAIN))
    first, *_ = generator.suggest(None)
    generator.ingest([first | {"f": math.nan}, {"x": 1, "f": 2, "sim_id": 7}])
    assert (generator.result.nfev, generator.result.fun) == (2, 2)
    with pytest.raises(ValueError, match="the id 99"):
        generator.ingest([{"_id": 99, "x": 0, "f": 1}])


def test_it_gives_as_many_points_as_asked_for_or_none():
    generator = CenoteGenerator(VOCS(**PLAIN), max_evals=3)
    with pytest.raises(ValueError, match="allow 3 more"):
        generator.suggest(4)
    assert [each["_id"] for each in generator.suggest(1) + generator.suggest(2)] == [1, 2, 3]


def test_a_checkpoint_hands_out_again_what_was_pending():
    generator = CenoteGenerator(VOCS(**PLAIN), checkpoint="a")
    first, second, third = generator.suggest(3)
    generator.ingest([first | {"f": 1}])
    generator.finalize()
    assert cenote.load("a").nfev == 1
    (generator := CenoteGenerator(VOCS(**PLAIN), checkpoint="a")).ingest([second | {"f": 2}])
    assert generator.suggest(2)[0] == third


@pytest.mark.parametrize(
    "part",
    [
        {"objectives": {"f": "EXPLORE"}},
        {"objectives": {}},
        {"variables": {"x": "CONTEXTUAL"}},
        {"variables": {"x": ContinuousVariable(domain=[0, 1], dtype=(float, (2,)))}},
    ],
)
def test_what_it_cannot_do_is_refused(part):
    with pytest.raises(cenote.InputError):
        CenoteGenerator(VOCS(**PLAIN | part))


@pytest.mark.parametrize("is_async", [False, True])
def test_under_libensemble(is_async):
    script = f"""
        from gest_api.vocs import VOCS
        from libensemble import Ensemble
        from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
        from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

        from cenote.integrations.gest import CenoteGenerator

        def simulate(point, **_):
            return {{"f": (point["x"] - 1) ** 2 + (point["y"] + 2) ** 2, "g": point["x"]}}

        if __name__ == "__main__":
            vocs = VOCS(
                variables={{"x": [-5, 5], "y": [-5, 5]}},
                objectives={{"f": "MINIMIZE"}},
                constraints={{"g": ["GREATER_THAN", 2]}},
            )
            generator = CenoteGenerator(vocs, batch=3, checkpoint="a")
            Ensemble(
                libE_specs=LibeSpecs(comms="local", nworkers=3, final_gen_send=True),
                sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
                gen_specs=GenSpecs(generator=generator, vocs=vocs, batch_size=3),
                alloc_specs=AllocSpecs(
                    alloc_f=only_persistent_gens, user={{"async_return": {is_async}}}
                ),
                exit_criteria=ExitCriteria(sim_max=48),
            ).run()
    """
    subprocess.run([sys.executable, write("ensemble.py", script)], check=True)
    result = cenote.load("a")
    assert result.nfev >= 45
    assert result.fun == pytest.approx(1, abs=0.05)
