"""Ready-made models, written with the public interface alone.

Each function takes its parameters as keywords, in any form that `netsim.Model` accepts. The
defaults show the shape of an epidemic; they are not estimates for any disease.
"""

from collections.abc import Mapping, Sequence

from netsim.model.model import Model
from netsim.model.parameters import Value
from netsim.model.transitions import Infection, Transition

__all__ = ["covid7", "covid8", "extended_seirs", "seir", "sir", "sirs", "sis"]


def sir(**parameters: Value) -> Model:
    """Infection at rate `beta` per contact, recovery at rate `gamma`, lasting immunity."""
    transitions = [Infection("S", "I", by="I", rate="beta"), Transition("I", "R", rate="gamma")]
    return _model("S I R", transitions, {"beta": 0.03, "gamma": 0.1} | parameters)


def sis(**parameters: Value) -> Model:
    """Infection at rate `beta` per contact, recovery at rate `gamma`, no immunity."""
    transitions = [Infection("S", "I", by="I", rate="beta"), Transition("I", "S", rate="gamma")]
    return _model("S I", transitions, {"beta": 0.03, "gamma": 0.1} | parameters)


def sirs(**parameters: Value) -> Model:
    """SIR whose immunity wanes at rate `omega`."""
    transitions = [*sir().transitions, Transition("R", "S", rate="omega")]
    return _model("S I R", transitions, {"beta": 0.03, "gamma": 0.1, "omega": 0.01} | parameters)


def seir(**parameters: Value) -> Model:
    """SIR with a latent state, left at rate `sigma`."""
    transitions = [
        Infection("S", "E", by="I", rate="beta"),
        Transition("E", "I", rate="sigma"),
        Transition("I", "R", rate="gamma"),
    ]
    return _model("S E I R", transitions, {"beta": 0.03, "sigma": 0.2, "gamma": 0.1} | parameters)


def covid7(**parameters: Value) -> Model:
    """S E A I H R D, where A and I infect, and A may recover or develop symptoms.

    Parameters are daily probabilities: `infection_probability` per contact, and one such as
    `E_to_A` for each other transition.
    """
    progression = {("E", "A"): 0.4, ("A", "I"): 0.08, ("A", "R"): 0.12}
    return _covid("S E A I H R D", ["A", "I"], progression, parameters)


def covid8(**parameters: Value) -> Model:
    """`covid7` with A_2, who infect but never have symptoms, while every A goes on to have them."""
    progression = {("E", "A_2"): 0.1, ("E", "A"): 0.1, ("A_2", "R"): 0.125, ("A", "I"): 0.125}
    return _covid("S E A_2 A I H R D", ["A", "A_2", "I"], progression, parameters)


def _covid(
    compartments: str,
    infectious: list[str],
    progression: dict[tuple[str, str], float],
    parameters: Mapping[str, Value],
) -> Model:
    outcomes = {("I", "H"): 0.02, ("I", "D"): 0.002, ("I", "R"): 0.15}
    outcomes |= {("H", "D"): 0.02, ("H", "R"): 0.08}
    transitions: list[Transition | Infection] = [
        Infection("S", "E", by=infectious, probability="infection_probability")
    ]
    defaults: dict[str, Value] = {"infection_probability": 0.05}
    for (source, target), chance in (progression | outcomes).items():
        transitions.append(Transition(source, target, probability=f"{source}_to_{target}"))
        defaults[f"{source}_to_{target}"] = chance
    return _model(compartments, transitions, {**defaults, **parameters}, dead=["D"])


def extended_seirs(**parameters: Value) -> Model:
    """The 11-state SEIRS model with testing and contact tracing.

    S_s have unrelated symptoms. I_n never have symptoms, I_a will, I_s do and I_d are detected.
    R and D are split into detected (_d) and undetected (_u). A share `p` of contacts is with the
    whole living population, where detected people mix `q` times as much. People in state X are
    tested at rate `theta_X`, plus `phi_X` per detected contact, with sensitivity `psi_X`.
    """
    defaults: dict[str, Value] = {
        **{"beta": 0.4, "beta_D": 0.1, "p": 0.1, "q": 0.1},
        **{"sigma": 0.2, "asymptomatic_rate": 0.3, "symptoms_manifest_rate": 0.5},
        **{"gamma": 0.1, "gamma_D": 0.1, "mu_I": 0.002, "mu_D": 0.002},
        **{"false_symptoms_rate": 0.005, "false_symptoms_recovery_rate": 0.2},
    }
    transitions: list[Transition | Infection] = [
        Transition("S", "S_s", rate="false_symptoms_rate"),
        Transition("S_s", "S", rate="false_symptoms_recovery_rate"),
        Transition("E", "I_n", rate="asymptomatic_rate * sigma"),
        Transition("E", "I_a", rate="(1 - asymptomatic_rate) * sigma"),
        Transition("I_n", "R_u", rate="gamma"),
        Transition("I_a", "I_s", rate="symptoms_manifest_rate"),
        Transition("I_s", "R_u", rate="gamma"),
        Transition("I_s", "D_u", rate="mu_I"),
        Transition("I_d", "R_d", rate="gamma_D"),
        Transition("I_d", "D_d", rate="mu_D"),
    ]
    undetected = ["I_n", "I_a", "I_s"]
    for state in ("S", "S_s"):
        transitions += [
            Infection(state, "E", by=undetected, rate="beta", normalise=True, global_share="p"),
            Infection(state, "E", by="I_d", rate="(1 - p) * beta_D", normalise=True),
            Infection(state, "E", by="I_d", rate="p * q * beta_D", global_share=1),
        ]
    for state, testing in {"E": 0.01, "I_a": 0.01, "I_s": 0.1}.items():
        theta, phi, psi = (f"{name}_{state}" for name in ("theta", "phi", "psi"))
        defaults |= {theta: testing, phi: 0.05, psi: 0.9}
        transitions += [
            Transition(state, "I_d", rate=f"{theta} * {psi}"),
            Infection(state, "I_d", by="I_d", rate=f"{phi} * {psi}", transmits=False),
        ]
    compartments = "S S_s E I_n I_a I_s I_d R_d R_u D_d D_u"
    return _model(compartments, transitions, defaults | parameters, dead=["D_d", "D_u"])


def _model(
    compartments: str,
    transitions: Sequence[object],
    parameters: Mapping[str, Value],
    dead: Sequence[str] = (),
) -> Model:
    return Model(compartments.split(), transitions, parameters, dead=dead)  # type: ignore[arg-type]
