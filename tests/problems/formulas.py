"""Random formulas in x and y."""

from hypothesis import strategies as st

from cenote.problems.formula.graph import FUNCTIONS

_UNARY = sorted(set(FUNCTIONS) - {"min", "max"})


def _grown(parts):
    return st.one_of(
        st.builds("({} {} {})".format, parts, st.sampled_from("+-*+-*/^"), parts),
        st.builds("{}({})".format, st.sampled_from(_UNARY), parts),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
        st.builds("({})^{}".format, parts, st.sampled_from(["2", "3", "0.5", "-1", "-2"])),
    )


formulas = st.recursive(
    st.sampled_from(["x", "y", "x", "y", "0.1", "2", "pi"]), _grown, max_leaves=10
)
