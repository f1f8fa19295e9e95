"""`multigroup worker`, except that a model's name can make each job of its refreshes go wrong."""

import os
import signal
import time

from app.cli import main

if __name__ == "__main__":
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    from service.runtime import tasks

    def refresh(store, job, sound=tasks.refresh):
        if store.name == "raises" and store.state().settings.seed == 0:
            raise RuntimeError("a client's private value")
        if store.name == "crashes":
            os.kill(os.getpid(), signal.SIGKILL)
        if store.name == "hangs":
            time.sleep(600)
        return sound(store, job)

    tasks.refresh = refresh
    main()
