"""What users of four portfolio libraries run, on the 20 stocks whose prices come with skfolio."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import cvxportfolio as cvx
import pypfopt
import riskfolio
from skfolio import RiskMeasure, optimization, uncertainty_set
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward, cross_val_predict

Model = Callable[[str], object]  # Takes the name of a solver.
Models = Iterator[tuple[str, Model]]

PRICES = load_sp500_dataset().iloc[-501:]
RETURNS = PRICES.pct_change().dropna()
SHORT = RETURNS.iloc[-60:, :8]  # For measures that grow with the square of the data.


def pyportfolioopt() -> Models:
    mean = pypfopt.expected_returns.mean_historical_return(PRICES)
    covariance = pypfopt.CovarianceShrinkage(PRICES).ledoit_wolf()
    extras = {
        "": lambda frontier: None,
        ", ridge": lambda frontier: frontier.add_objective(pypfopt.objective_functions.L2_reg),
        ", costs": lambda frontier: frontier.add_objective(
            pypfopt.objective_functions.transaction_cost, w_prev=[0.05] * 20
        ),
    }
    aims = {
        pypfopt.EfficientFrontier: {
            "min_volatility": (),
            "max_sharpe": (),
            "max_quadratic_utility": (),
            "efficient_risk": (0.2,),
            "efficient_return": (0.3,),
        },
        pypfopt.EfficientSemivariance: {"min_semivariance": (), "efficient_return": (0.3,)},
        pypfopt.EfficientCVaR: {"min_cvar": (), "efficient_risk": (0.03,)},
        pypfopt.EfficientCDaR: {"min_cdar": (), "efficient_return": (0.3,)},
    }

    def model(kind: type, aim: str, extra: str, solver: str) -> None:
        risk = covariance if kind is pypfopt.EfficientFrontier else RETURNS
        frontier = kind(mean, risk, weight_bounds=(-0.1 if extra else 0, 1), solver=solver)
        extras[extra](frontier)
        getattr(frontier, aim)(*aims[kind][aim])

    for kind, extra in product(aims, extras):
        for aim in aims[kind]:
            yield f"{kind.__name__}.{aim}{extra}", partial(model, kind, aim, extra)


def skfolio() -> Models:
    def fit(kind: type, solver: str, **settings: Any) -> None:
        large = settings.get("risk_measure") == RiskMeasure.GINI_MEAN_DIFFERENCE
        kind(solver=solver, **settings).fit(SHORT if large else RETURNS)

    aims = optimization.ObjectiveFunction
    for measure in RiskMeasure:
        for aim in (aims.MINIMIZE_RISK, aims.MAXIMIZE_RATIO, aims.MAXIMIZE_UTILITY):
            if not measure.name.startswith("ANNUAL"):
                model = partial(fit, optimization.MeanRisk, risk_measure=measure)
                yield f"{aim.name} {measure.name}".lower(), partial(model, objective_function=aim)
    for name in ("VARIANCE", "CVAR", "EVAR", "CDAR", "SEMI_DEVIATION"):
        model = partial(fit, optimization.RiskBudgeting, risk_measure=RiskMeasure[name])
        yield f"risk budgeting, {name.lower()}", model
    for name, settings in {
        "costs and penalties": {"transaction_costs": 1e-4, "l1_coef": 1e-5, "l2_coef": 1e-5},
        "long and short": {"min_weights": -0.2, "max_short": 0.5, "max_turnover": 0.1},
        "frontier": {"efficient_frontier_size": 10},
        "uncertain means": {
            "objective_function": aims.MAXIMIZE_UTILITY,
            "mu_uncertainty_set_estimator": uncertainty_set.EmpiricalMuUncertaintySet(),
        },
        "uncertain covariance": {
            "covariance_uncertainty_set_estimator": (
                uncertainty_set.EmpiricalCovarianceUncertaintySet()
            )
        },
    }.items():
        yield name, partial(fit, optimization.MeanRisk, **settings)
    yield "maximum diversification", partial(fit, optimization.MaximumDiversification)
    yield "robust CVaR", lambda s: optimization.DistributionallyRobustCVaR(solver=s).fit(SHORT)

    def walk_forward(solver: str) -> None:
        model, folds = optimization.MeanRisk(solver=solver), WalkForward(60, 200)
        cross_val_predict(model, RETURNS, cv=folds, n_jobs=2)
        cross_val_predict(model, RETURNS, cv=folds)

    yield "walk forward, in workers and here", walk_forward


def riskfolio_lib() -> Models:
    def optimise(method: str, solver: str, **settings: Any) -> None:
        large = settings.get("rm") in ("GMD", "TG", "TGRG", "KT", "SKT", "RLVaR", "RLDaR", "RVRG")
        portfolio = riskfolio.Portfolio(returns=SHORT if large else RETURNS)
        portfolio.assets_stats(method_kurt="hist" if large else None)
        portfolio.solvers = [solver]
        getattr(portfolio, method)(**settings)

    measures = (
        "MV KT MAD GMD MSV SKT FLPM SLPM CVaR TG EVaR RLVaR WR RG CVRG TGRG EVRG RVRG "
        "MDD ADD CDaR EDaR RLDaR UCI"
    )
    for measure, aim in product(measures.split(), ("MinRisk", "Sharpe")):
        yield f"{aim} {measure}", partial(optimise, "optimization", rm=measure, obj=aim)
    for kelly in ("approx", "exact"):
        yield f"Kelly, {kelly}", partial(optimise, "optimization", obj="Utility", kelly=kelly)
    for measure in ("MV", "MAD", "CVaR", "EVaR", "CDaR", "UCI"):
        yield f"risk parity {measure}", partial(optimise, "rp_optimization", rm=measure)
    yield "relaxed risk parity", partial(optimise, "rrp_optimization", version="C")


def cvxportfolio() -> Models:
    returns = RETURNS.assign(USDOLLAR=1e-4).tz_localize("UTC")

    def back_test(risk: Callable[[], Any], horizon: int, solver: str) -> None:
        gain = cvx.ReturnsForecast() - 5 * risk() - cvx.TransactionCost(a=5e-4, b=1.0)
        policy = cvx.MultiPeriodOptimization(
            gain - cvx.HoldingCost(short_fees=5),
            [cvx.LeverageLimit(3)],
            planning_horizon=horizon,
            solver=solver,
        )
        with tempfile.TemporaryDirectory() as folder:
            data = cvx.UserProvidedMarketData(
                returns, volumes=0 * returns.iloc[:, :-1] + 1e8, base_location=Path(folder)
            )
            simulator = cvx.MarketSimulator(market_data=data, base_location=Path(folder))
            simulator.backtest(policy, start_time=returns.index[-60])

    risks = {
        "full": cvx.FullCovariance,
        "diagonal": cvx.DiagonalCovariance,
        "factor": partial(cvx.FactorModelCovariance, num_factors=5),
    }
    for (name, risk), horizon in product(risks.items(), (1, 3)):
        yield f"back-test, {name} risk, horizon {horizon}", partial(back_test, risk, horizon)


LIBRARIES: dict[str, Callable[[], Models]] = {
    "PyPortfolioOpt": pyportfolioopt,
    "skfolio": skfolio,
    "Riskfolio-Lib": riskfolio_lib,
    "cvxportfolio": cvxportfolio,
}
