"""An asyncio program that beats from its event loop, and exits when that loop is frozen.

Try it: run it, then `kill -USR2 PID` to block the loop.
"""

import asyncio
import faulthandler
import json
import os
import signal
import time


async def self_check(max_stall=float(os.environ.get("MAX_STALL", 30))):
    path = os.environ.get("TICKWARDEN_HEARTBEAT", "bot.heartbeat")
    while True:
        # Unless this line is reached again in time, a C thread prints every stack and exits with 1.
        # It needs no GIL, so it also works when an extension module is stuck.
        faulthandler.dump_traceback_later(max_stall, exit=True)
        with open(path + ".new", "w") as file:
            json.dump({"pid": os.getpid(), "lastHeartbeat": int(time.time() * 1000)}, file)
        os.replace(path + ".new", path)
        await asyncio.sleep(max_stall / 10)


def freeze():
    print("blocking the event loop", flush=True)
    time.sleep(3600)


async def main():
    asyncio.get_running_loop().add_signal_handler(signal.SIGUSR2, freeze)
    your_work = asyncio.Event().wait()
    await asyncio.gather(self_check(), your_work)


asyncio.run(main())
