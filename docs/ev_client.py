"""An EV on plain asyncio: python ev_client.py URL NAME X_KM Y_KM. It prints the station that it is sent to."""

import asyncio
import json
import math
import os
import sys
import uuid

from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

COST_PER_KM, RANGE_KM = 0.02, 50.0


async def ask_for_a_swap(url, ev, position, token=None):
    names, travel_cost = {"ev": ev, "request": uuid.uuid4().hex}, {}

    def choose(price):
        total = {station: cost + price[station] for station, cost in travel_cost.items() if station in price}
        return min(total.items(), key=lambda item: item[1], default=(None, math.inf))

    def answer(message):
        if message["type"] == "welcome":  # on every new connection; a request that is sent again is harmless
            away_km = {s["id"]: math.dist(position, (s["x_km"], s["y_km"])) for s in message["stations"]}
            travel_cost.update({station: COST_PER_KM * km for station, km in away_km.items() if km <= RANGE_KM})
            return {"type": "request", "posting": None, "station": choose(dict.fromkeys(travel_cost, 0))[0]}
        if message["type"] == "prices":
            station, cost = choose(message["price"])
            wait = message["requests"][0]["may_wait"] and message["wait_price"] < cost < math.inf
            return {
                "type": "reply",
                "version": message["version"],
                "station": None if wait else station,
                "wait": wait,
            }
        if message["type"] == "commit":
            return {"type": "ack", "expires_s": message["expires_s"]}
        if message["type"] in ("closed", "error", "end"):
            raise RuntimeError(f"no swap: {message}")
        return None

    headers = {"Authorization": f"Bearer {token}"} if token else {}
    async for socket in connect(f"{url}/v1/ev", additional_headers=headers):  # reconnects, with back-off
        try:
            async for frame in socket:
                for message in json.loads(frame):
                    if said := answer(message):
                        await socket.send(json.dumps([{**said, **names}]))
                    if message["type"] == "commit":
                        await socket.close()
                        return message["station"]
        except ConnectionClosed:
            continue
    return None


if __name__ == "__main__":
    url, ev, x_km, y_km = sys.argv[1:]
    print(asyncio.run(ask_for_a_swap(url, ev, (float(x_km), float(y_km)), os.environ.get("GRIDSWAP_EV_TOKEN"))))
