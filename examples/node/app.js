// A Node app that takes part in an experiment through `clipsmt serve`, with
// OpenFeature's stock packages. docs/serve.md says how to run it.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { OFREPProvider } from '@openfeature/ofrep-provider';
import { OpenFeature } from '@openfeature/server-sdk';

const baseUrl = process.env.CLIPSMT_URL ?? 'http://127.0.0.1:8016';
const headers = process.env.CLIPSMT_TOKEN ? { Authorization: `Bearer ${process.env.CLIPSMT_TOKEN}` } : {};

await OpenFeature.setProviderAndWait(new OFREPProvider({ baseUrl, headers }));
const client = OpenFeature.getClient();

async function visit(user) {
  const checkout = await client.getBooleanDetails('new-checkout', false, { targetingKey: user, country: 'NZ' });
  if (checkout.errorCode) {
    console.error(`${checkout.errorCode}: ${checkout.errorMessage}`);
  }
  console.log(`${user} sees the ${checkout.value ? 'new' : 'old'} checkout (${checkout.reason})`);
}

// OFREP has no tracking, so events go to the server's own route. The event_id
// makes it safe to send one again.
async function track(event, context, value) {
  const body = JSON.stringify({ event, value, context, event_id: randomUUID() });
  for (let attempt = 1; ; attempt++) {
    const response = await fetch(`${baseUrl}/v1/track`, {
      method: 'POST',
      headers: { ...headers, 'Content-Type': 'application/json' },
      body,
    }).catch((error) => new Response(String(error.cause ?? error), { status: 503 }));
    const text = await response.text();
    if (response.ok) return;
    if (response.status < 500 || attempt === 3) throw new Error(`track ${event}: ${response.status} ${text}`);
    await sleep(1000 * Number(response.headers.get('Retry-After') ?? 1));
  }
}

async function buy(user) {
  await track('purchase', { targetingKey: user }, 42);
  console.log(`${user} bought for 42`);
}

const [command, ...users] = process.argv.slice(2);
const action = new Map([['visit', visit], ['buy', buy]]).get(command);
if (!action || users.length === 0) {
  console.error('usage: node app.js visit|buy USER...');
  process.exit(2);
}
for (const user of users) {
  await action(user);
}
await OpenFeature.close();
