import java.io.BufferedOutputStream;
import java.io.Closeable;
import java.io.DataOutputStream;
import java.io.FileInputStream;
import java.io.IOException;
import org.apache.hadoop.hdfs.ExtendedBlockId;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.datatransfer.Sender;
import org.apache.hadoop.hdfs.protocol.proto.DataTransferProtos.BlockOpResponseProto;
import org.apache.hadoop.hdfs.protocol.proto.DataTransferProtos.ReleaseShortCircuitAccessResponseProto;
import org.apache.hadoop.hdfs.protocol.proto.DataTransferProtos.ShortCircuitShmResponseProto;
import org.apache.hadoop.hdfs.protocol.proto.DataTransferProtos.Status;
import org.apache.hadoop.hdfs.protocolPB.PBHelperClient;
import org.apache.hadoop.hdfs.shortcircuit.ShortCircuitShm;
import org.apache.hadoop.net.unix.DomainSocket;

/** Opens blocks by short circuit with the client's own classes, but without its cache, which would hide the DataNode. */
final class LocalOpener implements Closeable {
  private final DomainSocket segmentSocket, socket;
  private final Sender sender;
  private final ShortCircuitShm segment;
  private final FileInputStream[] files = new FileInputStream[2];
  private ShortCircuitShm.Slot slot;

  LocalOpener(String path) throws IOException {
    segmentSocket = DomainSocket.connect(path);
    senderTo(segmentSocket).requestShortCircuitShm("bench");
    var reply = ShortCircuitShmResponseProto.parseFrom(PBHelperClient.vintPrefixed(segmentSocket.getInputStream()));
    require(reply.getStatus());
    FileInputStream[] memory = new FileInputStream[1];
    segmentSocket.recvFileInputStreams(memory, new byte[1], 0, 1);
    segment = new ShortCircuitShm(PBHelperClient.convert(reply.getId()), memory[0]);
    memory[0].close();
    socket = DomainSocket.connect(path);
    sender = senderTo(socket);
  }

  private static Sender senderTo(DomainSocket socket) {
    return new Sender(new DataOutputStream(new BufferedOutputStream(socket.getOutputStream())));
  }

  private static void require(Status status) throws IOException {
    if (status != Status.SUCCESS) {
      throw new IOException("the DataNode answered " + status);
    }
  }

  /** Gives the block's file. It stays open until release. */
  FileInputStream open(LocatedBlock block) throws IOException {
    slot = segment.allocAndRegisterSlot(ExtendedBlockId.fromExtendedBlock(block.getBlock()));
    sender.requestShortCircuitFds(block.getBlock(), block.getBlockToken(), slot.getSlotId(), 1, true);
    require(BlockOpResponseProto.parseFrom(PBHelperClient.vintPrefixed(socket.getInputStream())).getStatus());
    socket.recvFileInputStreams(files, new byte[1], 0, 1);
    socket.getOutputStream().write(0); // The receipt.
    return files[0];
  }

  void release() throws IOException {
    files[0].close();
    files[1].close();
    sender.releaseShortCircuitFds(slot.getSlotId());
    require(ReleaseShortCircuitAccessResponseProto.parseFrom(PBHelperClient.vintPrefixed(socket.getInputStream())).getStatus());
    segment.unregisterSlot(slot.getSlotIdx());
  }

  @Override
  public void close() throws IOException {
    socket.close();
    segmentSocket.close();
    segment.free();
  }
}
