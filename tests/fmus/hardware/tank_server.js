// A node-opcua server for the tank of maps.py, on loopback, with encryption and a user only.
// Arguments: the folder of the certificates, and the port. Commands arrive one a line.
const path = require("path");
const readline = require("readline");
const ua = require("node-opcua");

async function main(folder, port) {
  const trusted = new ua.OPCUACertificateManager({ rootFolder: path.join(folder, "pki") });
  await trusted.initialize();
  await trusted.trustCertificate(require("fs").readFileSync(path.join(folder, "client.der")));
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port,
    serverInfo: { applicationUri: "urn:test:server" },
    certificateFile: path.join(folder, "server.pem"),
    privateKeyFile: path.join(folder, "server-key.pem"),
    serverCertificateManager: trusted,
    userCertificateManager: trusted,
    securityModes: [ua.MessageSecurityMode.Sign, ua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: [ua.SecurityPolicy.Basic256Sha256, ua.SecurityPolicy.Aes256_Sha256_RsaPss],
    allowAnonymous: false,
    userManager: { isValidUser: (name, password) => name === "anna" && password === "open sesame" },
  });
  await server.initialize();

  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:tank");
  const add = (nodeId, dataType, value, accessLevel) =>
    namespace.addVariable({
      organizedBy: space.rootFolder.objects,
      browseName: nodeId,
      nodeId,
      dataType,
      accessLevel,
      userAccessLevel: accessLevel,
      value: { dataType, value },
    });
  const writable = "CurrentRead | CurrentWrite";
  const tags = {
    power: add("s=Power", "Float", 40, writable),
    flow: add("i=7", "Int16", 30, writable),
    beat: add("s=Beat", "Boolean", false, writable),
    T: add("s=T", "Double", 25, "CurrentRead"),
  };
  await server.start();

  const report = () => {
    const values = Object.entries(tags).map(([name, tag]) => [name, tag.readValue().value.value]);
    console.log("reply " + JSON.stringify(Object.fromEntries(values)));
  };
  report();
  for await (const status of readline.createInterface({ input: process.stdin })) {
    if (status) {
      tags.T.setValueFromSource({ dataType: "Double", value: 26 }, ua.StatusCodes[status]);
    }
    report();
  }
  process.exit(0);
}

main(process.argv[2], Number(process.argv[3]));
