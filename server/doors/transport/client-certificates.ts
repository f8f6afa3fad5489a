import { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { type DetailedPeerCertificate, TLSSocket } from 'node:tls';

const MAX_CHAIN_LENGTH = 10;

function isSignedBy(certificate: X509Certificate, issuer: X509Certificate): boolean {
  return certificate.checkIssued(issuer) && issuer.ca && certificate.verify(issuer.publicKey);
}

/** Returns a check of whether a connected client's certificate leads to one of these authorities. */
export function trustCheckOf(pem: string): (socket: Socket) => boolean {
  const blocks = pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  const authorities = blocks.flatMap((block) => {
    try {
      return [new X509Certificate(block)];
    } catch {
      return [];
    }
  });
  return (socket) => {
    // The Unix socket has no TLS.
    if (!(socket instanceof TLSSocket)) return true;
    let link: Partial<DetailedPeerCertificate> | null | undefined = socket.getPeerCertificate(true);
    let child: X509Certificate | undefined;
    for (
      let left = MAX_CHAIN_LENGTH;
      left > 0 && link?.raw !== undefined;
      left--, link = link.issuerCertificate
    ) {
      const certificate = new X509Certificate(link.raw);
      if (child !== undefined && !isSignedBy(child, certificate)) return false;
      if (authorities.some((each) => each.raw.equals(certificate.raw) || isSignedBy(certificate, each)))
        return true;
      child = certificate;
    }
    return false;
  };
}
