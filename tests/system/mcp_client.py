"""Drives `tickwarden mcp` with the official client, in a folder where profile 1 is done."""

import asyncio
import os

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


asyncio.run(talk([], reading))
asyncio.run(talk(["--allow-control"], controlling))
