import pytest
from oracles import SQUARE, known

import bayes_ibnr as bi
from bayes_ibnr.models.catalogue import choose_model


@pytest.mark.parametrize(
    ("model", "method", "expected"),
    [
        (None, None, ("blend", "nuts")),
        (None, "em", ("joint", "em")),
        ("paper", None, ("paper", "em")),
        ("joint", None, ("joint", "nuts")),
    ],
)
def test_defaults(model, method, expected):
    chosen, method = choose_model(model, method)
    assert (chosen.name, method) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('name = "joint"\ndrift = false', "no use for drift"),
        ("drfit = true", "must be one of"),
        ('drift = "no"', "true or false"),
        ("states = 100", "from 1 to 24"),
        ("tail_factor = 0.9", "at least 1"),
        ("[priors]\nnoise = -1", "above 0"),
        ("[priors]\nnoize = 1", "noise"),
        ("change_points = 2020-01-01", "list of dates"),
        ("name = ", "not a TOML file"),
    ],
)
def test_a_bad_model_file_is_explained(tmp_path, text, message):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(bi.InputError, match=message):
        choose_model(tmp_path / "model.toml", None)


def test_a_method_that_the_model_lacks_is_refused():
    with pytest.raises(bi.InputError, match="fitted by nuts"):
        choose_model("dynamic", "em")


def test_a_setting_alone_keeps_the_default_model(default_fit):
    assert bi.Model(tail_factor=1).name == default_fit.model.name


def test_too_many_draws_for_the_default_model_are_refused_at_once(portfolio):
    with pytest.raises(bi.InputError, match="too many to hold"):
        bi.fit(portfolio.claims, period="day", draws=100_000)


def test_each_kind_of_data_refuses_the_settings_of_the_others(portfolio):
    triangle = known(SQUARE)
    for data, job, model, message in [
        (portfolio.claims, bi.fit, bi.Model(priors={"claim_inflation": 0.1}), "from claims"),
        (portfolio.claims, bi.fit, bi.Model(priors={"calendar": 0.1}), "a triangle of amounts"),
        (portfolio.claims, bi.fit, bi.Model("triangle"), "for a triangle of amounts"),
        (triangle, bi.reserve, bi.Model(window=52), "no use for window"),
        (triangle, bi.reserve, bi.Model(priors={"claim_inflation": 0.1}), "must be one of"),
        (triangle, bi.reserve, "joint", "is for counts"),
    ]:
        with pytest.raises(bi.InputError, match=message):
            job(data, model=model)
