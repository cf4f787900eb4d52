"""A Telegram bot that answers /status and /doctor from tickwarden's JSON.

It needs BOT_TOKEN and CHAT_ID. tickwarden gives a service the place of its own config, so the commands need no flags.
"""
import json
import os
import subprocess
import urllib.request

API = f"{os.environ.get('API_URL', 'https://api.telegram.org')}/bot{os.environ['BOT_TOKEN']}"


def telegram(method, **arguments):
    request = urllib.request.Request(f"{API}/{method}", json.dumps(arguments).encode(), {"Content-Type": "application/json"})
    with urllib.request.urlopen(request, timeout=60) as answer:
        return json.load(answer)["result"]


def tickwarden(command):
    # `doctor` exits 1 if a probe fails, and prints its JSON all the same.
    return json.loads(subprocess.run(["tickwarden", command, "--json"], capture_output=True).stdout)


def status():
    answer = tickwarden("status")
    lines = [f"{it['name']}: {it['state']}" + (f" ({it['reason']})" if it["reason"] else "") for it in answer["services"]]
    return "\n".join(lines + answer["warnings"])


def doctor():
    probes = tickwarden("doctor")["probes"]
    failures = [f"{it['name']}: {it['detail']} ({it['hint']})" for it in probes if not it["ok"]]
    return "\n".join(failures) or f"All {len(probes)} probes pass."


offset = 0
while True:
    for update in telegram("getUpdates", offset=offset, timeout=30):
        offset = update["update_id"] + 1
        message = update.get("message", {})
        # In a group, a command comes as /status@name_of_the_bot.
        answer = {"/status": status, "/doctor": doctor}.get(message.get("text", "").split("@")[0].strip())
        # Anybody can write to a bot, so it answers in one chat only.
        if answer and str(message["chat"]["id"]) == os.environ["CHAT_ID"]:
            telegram("sendMessage", chat_id=message["chat"]["id"], text=answer()[:4000])
    subprocess.run(["tickwarden", "heartbeat", "write"])
