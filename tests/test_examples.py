"""Each public function has an example in its docstring, and it runs."""

import doctest
import inspect

import pytest

import daoe

PUBLIC = {f"daoe.{name}": each for name in daoe.__all__ if inspect.isfunction(each := getattr(daoe, name))}
PUBLIC |= {f"daoe.models.{name}": getattr(daoe.models, name) for name in daoe.models.__all__}


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.full_tier("daoe.scan")
def test_the_example_runs(name):
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed
