import { generate } from 'selfsigned';

/** Makes a CA, and returns the function that issues its certificates. */
export async function authority(name) {
  const make = (commonName, options) =>
    generate([{ name: 'commonName', value: commonName }], {
      keyType: 'ec',
      algorithm: 'sha256',
      notBeforeDate: new Date(Date.now() - 60_000),
      ...options,
    });
  const root = await make(name, { extensions: [{ name: 'basicConstraints', cA: true }] });
  return async (altName, options = {}) => {
    const { cert, private: key } = await make('replica', {
      ca: { cert: root.cert, key: root.private },
      extensions: [{ name: 'subjectAltName', altNames: [altName] }],
      ...options,
    });
    return { cert, key, ca: root.cert };
  };
}
