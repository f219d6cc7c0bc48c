"""The `heomss` command. The solver loads only for the commands that need it."""

import atexit
import contextlib
import gc
import os
import sys
import traceback
from collections.abc import Iterator, Sequence

from heomss.base.checks import one_of
from heomss.base.errors import InputError, SolverError
from heomss.base.parallel import end_job, is_root
from heomss.cli.arguments import parse_arguments
from heomss.cli.ctrl_c import sure_interrupt

_BAD_INPUT, _FAILED, _INTERRUPTED, _PIPE_CLOSED = 2, 1, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. A failure ends every rank of the job, with one message."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # for terminals that lack Greek
    try:
        with sure_interrupt():
            _run(sys.argv[1:] if argv is None else argv, owns_process=argv is None)
        sys.stdout.flush()
    except InputError as error:
        end_job(_message(f"error: {error}", error), _BAD_INPUT)
    except SolverError as error:
        end_job(_message(f"error: {error}", error), _FAILED)
    except MemoryError as error:
        advice = "lower the tier or the number of poles; `heomss inspect` estimates the need"
        end_job(_message(f"error: the memory ran out: {advice}", error), _FAILED)
    except KeyboardInterrupt as error:
        end_job(_message("interrupted", error), _INTERRUPTED)
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except OSError as error:
        end_job(_message(f"error: {error}", error), _FAILED)
    except Exception:
        end_job(f"{traceback.format_exc()}heomss: this is a bug; please report it", _FAILED)
    return 0


def _message(text: str, error: BaseException) -> str:
    return ". ".join([f"heomss: {text}", *getattr(error, "__notes__", ())])


def _run(argv: Sequence[str], owns_process: bool) -> None:
    arguments = parse_arguments(argv)
    if arguments.command == "example":
        text = _example(arguments.name)
    elif arguments.command == "doctor":
        from heomss.cli.doctor import report

        text = report()
    else:
        with _lasting(owns_process):
            from heomss.cli.job import run_job

        run_job(arguments, owns_process)
        return
    if is_root():
        print(text.rstrip("\n"))


@contextlib.contextmanager
def _lasting(active: bool) -> Iterator[None]:
    """Modules stay until the end. Searching them for garbage takes a tenth of a short run."""
    if active:
        gc.disable()
        atexit.register(gc.freeze)
    try:
        yield
    finally:
        if active:
            gc.freeze()
            gc.enable()


def _example(name: str | None) -> str:
    """A bundled model file or its data, or a list of the models with the first line of each."""
    from importlib import resources

    files = (resources.files("heomss") / "examples").iterdir()
    texts = {
        file.name.removesuffix(".toml"): file.read_text(encoding="utf-8")
        for file in sorted(files, key=lambda file: file.name)
        if file.name.endswith((".toml", ".csv"))
    }
    if name is None:
        models = {key: text for key, text in texts.items() if not key.endswith(".csv")}
        return "\n".join(f"{key:<16}{text.splitlines()[0][2:]}" for key, text in models.items())
    return texts[one_of(name.removesuffix(".toml").replace("_", "-"), texts, "example")]
