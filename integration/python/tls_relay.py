"""TLS in front of the running Milvus."""

import asyncio
import contextlib
import ssl
import threading
from urllib.parse import urlsplit


@contextlib.contextmanager
def mutual_tls_in_front_of(milvus_uri, certs, callers_authority="client.pem"):
    """Milvus takes fixed ports, so a second one with TLS cannot run beside the first."""
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=certs / callers_authority)
    context.load_cert_chain(certs / "server.pem", certs / "server.key")
    context.verify_mode = ssl.CERT_REQUIRED
    context.set_alpn_protocols(["h2"])
    milvus = urlsplit(milvus_uri)

    async def copy(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(1 << 16):
                writer.write(data)

    async def relay(reader, writer):
        answers, requests = await asyncio.open_connection(milvus.hostname, milvus.port)
        await asyncio.gather(copy(reader, requests), copy(answers, writer))

    with contextlib.closing(asyncio.new_event_loop()) as loop:
        server = loop.run_until_complete(asyncio.start_server(relay, "127.0.0.1", 0, ssl=context))
        thread = threading.Thread(target=loop.run_forever)
        thread.start()
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            server.close()
            for task in (tasks := asyncio.all_tasks(loop)):
                task.cancel()
            if tasks:
                loop.run_until_complete(asyncio.wait(tasks))
