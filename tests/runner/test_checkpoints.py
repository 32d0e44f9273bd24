import math

import pytest
from study_helpers import LINE, assert_same_cube, contents, count_rows

import sweepx
from sweepx.engine import Kernel

LENGTH = 9
CHECKPOINT = "_sweepx/units/chain/0.checkpoint.npz"


def chain(first=4.0, length=LENGTH):
    return {"model": LINE, "chain": {"first": first, "length": length}}


def by_hand(first):
    values = [first]
    for _ in range(LENGTH):
        values.append(math.sqrt(values[-1]) + 1)
    return values


def interrupt_after(iterations, study, out, **options):
    evaluate, calls = Kernel.evaluate, []

    def interrupted(*arguments):
        if len(calls) == iterations:
            raise KeyboardInterrupt
        calls.append(None)
        return evaluate(*arguments)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Kernel, "evaluate", interrupted)
        sweepx.run(study, out, **options)


@pytest.mark.parametrize("done", [1, LENGTH - 1])
def test_an_interrupted_loop_goes_on_from_its_checkpoint_and_leaves_none(monkeypatch, tmp_path, out, done):
    sweepx.run(chain(), tmp_path / "whole")
    interrupt_after(done, chain(), out)
    rows = count_rows(monkeypatch)
    tree = sweepx.run(chain(), out)
    assert len(rows) == LENGTH - done
    assert tree["chain"]["a"].values.tolist() == pytest.approx(by_hand(4.0), rel=1e-15)
    assert contents(out) == contents(tmp_path / "whole")


def test_a_checkpoint_of_other_settings_is_not_used(out):
    interrupt_after(3, chain(first=4.0), out)
    assert sweepx.run(chain(first=9.0), out)["chain"]["a"].values.tolist() == pytest.approx(by_hand(9.0))


@pytest.mark.parametrize("share", [0.0, 0.2, 0.35, 0.6, 0.95])
@pytest.mark.parametrize("damage", ["cut", "changed"])
def test_a_damaged_checkpoint_never_changes_the_result(out, damage, share):
    interrupt_after(3, chain(), out)
    data = (out / CHECKPOINT).read_bytes()
    at = int(share * len(data))
    (out / CHECKPOINT).write_bytes(data[:at] + (b"\xff" * 8 + data[at + 8 :]) * (damage == "changed"))
    assert sweepx.run(chain(), out)["chain"]["a"].values.tolist() == pytest.approx(by_hand(4.0), rel=1e-15)


def test_another_study_does_not_replace_a_cube_that_has_only_a_checkpoint(out):
    interrupt_after(3, chain(), out)
    with pytest.raises(sweepx.InputError, match=r"chain\.length was 9 and is now 5"):
        sweepx.run(chain(length=5), out)
    assert (out / CHECKPOINT).exists()


def test_the_dry_run_of_an_overwrite_writes_no_checkpoint_into_the_old_cube(out):
    sweepx.run(chain(), out)
    before = contents(out)
    interrupt_after(3, chain(length=5), out, overwrite=True)
    assert contents(out) == before
    assert_same_cube(sweepx.run(chain(length=5), out, overwrite=True), sweepx.run(chain(length=5)))
