"""The commands' help: the common options, the others in groups, and an example."""

from typing import Any

from typer.core import TyperCommand

_OF_SEARCH = "bounds max_evals constraints command objective workers checkpoint plot"
_COMMON = {  # in this order, before all others
    **dict.fromkeys(("minimize", "maximize"), _OF_SEARCH),
    "roots": "bounds max_evals command plot",
    "least-squares": "bounds x0 max_evals command workers checkpoint plot",
    "fit": "bounds sigma by profile derived predict plot",
    "forecast": "horizon period column output plot",
    "resume": "max_evals max_time workers bounds constraints objective plot",
    "tell": "output correct",
}
_GROUPS = {
    "The problem": "objective bounds was candidates x0 noisy manual",
    "Limits on the points": "constraints allowed keep_feasible",
    "The residuals": "sigma absolute_sigma loss",
    "Groups": "by shared",
    "Errors and tests": "profile derived nested",
    "A program": "command on template copy read pattern keep scratch",
    "The model": "period horizon trend season weights warmup holdout coverage",
    "The table": "column date id time_runs step aggregate absent date_order",
    "The points": "more at correct",
    "When to stop": "max_evals max_time target",
    "The search": "method options starts seed warm_start prune",
    "Workers": "workers asynchronous batch scheduler slurm workdir",
    "Failures": "timeout retries on_error retry_failed",
    "The job": "checkpoint accept_changes",
    "Reading a table": "sheet encoding delimiter decimal block rows header_row",
    "Output": "predict output format view watch plot json",
}
_GROUP_OF = {name: title for title, names in _GROUPS.items() for name in names.split()}
EXAMPLES = {
    "minimize": 'minimize "x^2 + sin(5*y)" -b x=-2:2 -b y=0:3 --max-evals 200',
    "maximize": 'maximize --command "python simulator.py {angle}" -b angle=10:80',
    "roots": 'roots "sin(x) - x/10" -b x=-10:10',
    "least-squares": "least-squares model.py:residuals -b rate=0.01:10 -b level=1:99",
    "fit": 'fit "T = room + rise*exp(-t/tau)" cooling.txt --plot fit.png',
    "compare": "compare line parabola",
    "forecast": "forecast sales.csv --horizon 12 --output next.csv",
    "read": "read plate.xlsx --block 2",
    "resume": "resume study -b x=0:20 --max-evals 600",
    "run": "run jobs.toml --workers 4",
    "list": "list --json",
    "show": "show study",
    "predict": "predict cake heat=200 minutes=20",
    "export": "export study -o evaluations.csv",
    "plot": "plot study -o study.html --watch",
    "ask": "ask cake --more 3 -o runs.csv",
    "tell": "tell cake 1=6.5 2=nan",
    "methods": "methods trust-region",
    "problems": "problems --json",
}


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(_label(each) for each in self.params if _is_argument(each))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        titles = ("Arguments", "Common options", *_GROUPS, "Options")
        groups: dict[str, list[Any]] = {title: [] for title in titles}
        common = _COMMON.get(self.name or "", "").split()
        ranks = {name: rank for rank, name in enumerate(common)}
        for each in sorted(self.get_params(ctx), key=lambda each: ranks.get(each.name or "", 0)):
            if _is_argument(each):
                groups["Arguments"].append((_label(each), getattr(each, "help", None) or ""))
            elif record := each.get_help_record(ctx):
                title = _GROUP_OF.get(each.name or "", "Options")
                groups["Common options" if each.name in common else title].append(record)
        for title in filter(groups.get, groups):
            with formatter.section(title):
                formatter.write_dl(groups[title])

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\nExample:\n  cenote {EXAMPLES[self.name or '']}\n")


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _label(argument: Any) -> str:
    name = (argument.metavar or argument.name).upper() + "..." * (argument.nargs == -1)
    return name if argument.required else f"[{name}]"
