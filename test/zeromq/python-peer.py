"""A plain ZeroMQ socket, driven by lines of JSON: [verb, ...arguments]. Frames are written as Latin-1 text."""
import json
import sys

import zmq

context = zmq.Context()
sockets = {}


def open_socket(name, kind, url):
    socket = sockets[name] = context.socket(getattr(zmq, kind))
    socket.linger = 0
    socket.rcvtimeo = socket.sndtimeo = 30_000
    if url:
        socket.connect(url)
        return None
    return f"127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"


VERBS = {
    'open': open_socket,
    'close': lambda name: sockets.pop(name).close(),
    'subscribe': lambda name, topic: sockets[name].subscribe(topic.encode()),
    'send': lambda name, *frames: sockets[name].send_multipart([frame.encode('latin1') for frame in frames]),
    'flood': lambda name, count, *frames: any(VERBS['send'](name, *frames) for _ in range(count)),
    'recv': lambda name: [frame.decode('latin1') for frame in sockets[name].recv_multipart()],
    'sendJson': lambda name, value: sockets[name].send_json(value),
    'recvJson': lambda name: sockets[name].recv_json(),
    'oddNumbers': lambda: json.dumps({'id': 2**64 + 1, 'readings': [float(x) for x in ('nan', 'inf', '-inf')]}),
    'poll': lambda name: bool(sockets[name].poll(10)),
}

for line in sys.stdin:
    verb, *arguments = json.loads(line)
    print(json.dumps(VERBS[verb](*arguments)), flush=True)
