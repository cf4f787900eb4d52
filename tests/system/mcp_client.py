"""Drives `tickwarden mcp` with the official client.

Without an argument it expects a folder where profile 1 is done. With `agent`, it expects the services `bot` and `web`.
"""

import asyncio
import os
import sys
from pathlib import Path

from mcp import ClientSession, StdioServerParameters
from mcp.client.stdio import stdio_client


async def talk(flags, script):
    server = StdioServerParameters(command="tickwarden", args=["mcp", *flags], env=dict(os.environ))
    async with stdio_client(server) as streams, ClientSession(*streams) as session:
        await session.initialize()

        async def call(tool, **arguments):
            try:
                result = (await session.call_tool(tool, arguments)).model_dump(by_alias=True)
            except Exception as refusal:
                return str(refusal)
            return result["content"][0]["text"] if result["isError"] else result["structuredContent"]

        await script(call, {tool.name for tool in (await session.list_tools()).tools})


async def reading(call, tools):
    assert "restart" not in tools and "not found" in await call("restart", service="web")
    assert (await call("status"))["services"][0]["name"] == "web"
    assert "the nearest is `web`" in await call("status", service="wbe")
    assert "unknown field" in await call("logs", path="/etc/passwd")
    assert "no service has the `update` table" in await call("update_status")
    for tool in ["incidents", "backlog", "logs", "events", "memory_status", "profiles"]:
        assert isinstance(await call(tool), dict), tool
    assert (await call("profile"))["sites"][0]["file"] == "a.c"
    part = await call("artifact", id=1, name="large", offset=2, length=4)
    assert (part["data"], part["next_offset"]) == ("2\n3\n", 6), part
    assert (await call("artifact", id=1, name="small", offset=2))["data"] == "***\n"


async def controlling(call, tools):
    pid = (await call("status"))["services"][0]["pid"]
    assert isinstance(await call("restart", service="web"), dict)
    assert (await call("status"))["services"][0]["pid"] not in (pid, None)
    assert (await call("profile_publish", id=1))["id"] == 1
    assert (await call("profile_retry", id=1))["id"] == 2
    assert "under way" in await call("profile_start", mode="trace_profile", window="1m")
    assert (await call("profile_stop"))["id"] == 2


async def editing(call, tools):
    assert not tools & {"update_start", "update_rollback", "component_update", "candidate_start"}
    source, built = Path("bot/run.sh"), Path("built.sh")
    source.write_text("exec sleep 601")
    assert "try" in str((await call("restart", service="bot"))["warnings"])
    assert isinstance(await call("changed"), dict) and built.read_text() == "exec sleep 601"

    source.write_text("exec sleep 602")
    assert (await call("try", **{"for": "200ms"}))["result"]["verdict"] == "passed"
    source.write_text("echo Error: no such module; exit 3")
    assert "cause: Error: no such module" in await call("try")
    assert (await call("try_result"))["verdict"] == "failed"
    assert source.read_text() == built.read_text() == "exec sleep 602"

    source.write_text("exit 5")
    assert "cannot start bot" in await call("changed")
    source.write_text("exec sleep 603")
    assert isinstance(await call("try", **{"for": "200ms"}), dict)

    for tool in ["pause", "resume", "stop", "start"]:
        assert isinstance(await call(tool, service="bot"), dict), tool
    built.write_text("exit 4")
    assert "cannot restart bot" in await call("restart", service="bot")
    assert "force" in await call("restart", service="bot", force=True)
    assert (await call("components"))["components"] == []


async def updating(call, tools):
    assert "unknown field" in await call("update_start", source="/tmp")
    first = (await call("update_status"))["active_rev"]
    assert (await call("update_start"))["result"]["active_rev"] != first
    assert (await call("update_rollback"))["result"]["active_rev"] == first


if sys.argv[1:] == ["agent"]:
    asyncio.run(talk(["--allow-control"], editing))
    asyncio.run(talk(["--allow-updates"], updating))
else:
    asyncio.run(talk([], reading))
    asyncio.run(talk(["--allow-control"], controlling))
