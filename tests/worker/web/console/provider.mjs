// The OpenID provider `oidc-provider` on loopback, with its own pages for signing in.
// Any password will do, and the account "ana-operator" has the role "operator".
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";

const [modules, secret, ...callbacks] = process.argv.slice(2);
const entry = createRequire(`${modules}/`).resolve("oidc-provider");
const { default: Provider } = await import(pathToFileURL(entry));
const server = createServer().listen(0, "127.0.0.1", () => {
  const issuer = `http://127.0.0.1:${server.address().port}`;
  const provider = new Provider(issuer, {
    clients: [{ client_id: "offramp", client_secret: secret, redirect_uris: callbacks }],
    pkce: { required: () => true },
    claims: { email: ["email", "email_verified"], profile: ["roles", "realm"] },
    findAccount(_, id) {
      const [name, ...roles] = id.split("-");
      const email = { email: `${name}@example.com`, email_verified: name !== "unverified" };
      return { accountId: id, claims: () => ({ sub: id, ...email, roles, realm: { roles } }) };
    },
  });
  server.on("request", provider.callback());
  console.log(`issuer ${issuer}`);
});
