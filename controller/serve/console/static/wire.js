// The socket that brings the state and the pictures. It asks for more only once it has drawn.

const SILENCE_MS = 4000;
const RETRY_MS = 1000;
const TYPES = { uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, float32: Float32Array };

function unpacked(buffer) {
  const padded = (bytes) => bytes + (-bytes & 3);
  const length = new DataView(buffer).getUint32(0, true);
  const part = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  let offset = 4 + padded(length);
  const arrays = {};
  for (const [name, type, shape] of part.arrays) {
    const values = new TYPES[type](buffer, offset, shape.reduce((count, size) => count * size, 1));
    arrays[name] = Object.assign(values, { shape });
    offset += padded(values.byteLength);
  }
  return { ...part, arrays };
}

// `show` is given all that is known. `lost` is called when the server closes or goes quiet.
export function listen(show, lost) {
  const known = {};
  let socket, timer;

  function giveUp() {
    clearTimeout(timer);
    socket.onclose = socket.onmessage = null;
    socket.close();
    lost(known);
    if (!known.state?.ended) setTimeout(open, RETRY_MS);
  }

  function open() {
    const own = (socket = new WebSocket(new URL("live", document.baseURI).href.replace("http", "ws")));
    const wait = () => (timer = setTimeout(giveUp, SILENCE_MS));
    own.binaryType = "arraybuffer";
    own.onclose = giveUp;
    own.onmessage = ({ data }) => {
      clearTimeout(timer);
      if (typeof data !== "string") {
        const part = unpacked(data);
        known[part.part] = part;
        return wait();
      }
      known.state = JSON.parse(data);
      if (known.state.ended) return show(known);
      // A hidden tab gets no frame, so it asks for nothing until it is seen again.
      requestAnimationFrame(() => {
        if (!own.onmessage) return;
        own.send("drawn");
        clearTimeout(timer);
        wait();
        show(known);
      });
    };
    wait();
  }

  open();
}
