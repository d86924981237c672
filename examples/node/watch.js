// A client that keeps its flags current as a web page does, with OpenFeature's
// stock web provider. docs/serve.md says how to run it.
import { OFREPWebProvider } from '@openfeature/ofrep-web-provider';
import { OpenFeature, ProviderEvents } from '@openfeature/web-sdk';
import { EventSource } from 'eventsource';

globalThis.EventSource ??= EventSource; // a browser has its own

const user = process.argv[2] ?? 'ada';
const baseUrl = process.env.CLIPSMT_URL ?? 'http://127.0.0.1:8016';
// A real page must not hold the token: the site's own proxy adds it.
const headers = process.env.CLIPSMT_TOKEN ? [['X-API-Key', process.env.CLIPSMT_TOKEN]] : [];

const provider = new OFREPWebProvider({ baseUrl, headers, cacheMode: 'disabled' });
await OpenFeature.setProviderAndWait(provider, { targetingKey: user, country: 'NZ' });
const client = OpenFeature.getClient();

function show() {
  const checkout = client.getBooleanDetails('new-checkout', false);
  console.log(`${user} sees the ${checkout.value ? 'new' : 'old'} checkout (${checkout.reason})`);
}

show();
client.addHandler(ProviderEvents.ConfigurationChanged, show);
