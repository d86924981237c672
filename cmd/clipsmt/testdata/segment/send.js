// Sends events to clipsmt serve through Segment's SDK and RudderStack's.
// Each line of standard input is a wave's number. In a wave, each SDK identifies
// each user named in the arguments, and tracks a purchase of that number.
import { createInterface } from "node:readline";
import { Analytics } from "@segment/analytics-node";
import Rudder from "@rudderstack/rudder-sdk-node";

const { CLIPSMT_URL: url, CLIPSMT_WRITE_KEY: writeKey } = process.env;
// Without a host, each SDK would send to its maker.
if (new URL(url).hostname !== "127.0.0.1") throw new Error("CLIPSMT_URL must be on loopback");

const segment = new Analytics({ writeKey, host: url, flushInterval: 50 });
segment.on("http_response", ({ status }) => console.log(`segment got ${status}`));

const rudder = new Rudder(writeKey, {
  dataPlaneUrl: url,
  flushInterval: 50,
  logLevel: "none",
  axiosConfig: { proxy: false },
  // Its three retries would not outlast a restart.
  retryCount: 1000,
  axiosRetryConfig: {
    retryDelay: () => 100,
    onRetry: (_, error) => console.log(`rudder got ${error.response?.status ?? error.code}`),
  },
});

const send = (sdk, type, message) =>
  new Promise((resolve, reject) => sdk[type](message, (error) => (error ? reject(error) : resolve())));

for await (const wave of createInterface({ input: process.stdin })) {
  await Promise.all(
    process.argv.slice(2).flatMap((id) => [
      send(segment, "identify", { userId: id, traits: { plan: "pro" } }),
      send(segment, "track", { userId: id, event: "purchase", properties: { revenue: Number(wave) } }),
      send(rudder, "identify", { anonymousId: id, traits: { plan: "pro" } }),
      send(rudder, "track", { anonymousId: id, event: "purchase", properties: { total: `${wave}0.00` } }),
    ]),
  );
  console.log(`delivered ${wave}`);
}
