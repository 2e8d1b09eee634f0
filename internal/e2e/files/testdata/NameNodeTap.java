import java.lang.reflect.InvocationHandler;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import java.util.Arrays;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArrayList;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;

/**
 * Sits between the client and the NameNode, to keep the client from hiding a faulty DataNode behind a good one. A
 * writer keeps the pipelines that it was given or fails, and a reader learns of one replica only.
 */
final class NameNodeTap implements InvocationHandler {
  /** A writer cannot change a pipeline without one of these calls. */
  private static final Set<String> RECOVERY = Set.of("abandonBlock", "getAdditionalDatanode", "updateBlockForPipeline");

  private final ClientProtocol nameNode;
  private final List<List<String>> pipelines = new CopyOnWriteArrayList<>();
  private volatile String source;

  NameNodeTap(ClientProtocol nameNode) {
    this.nameNode = nameNode;
  }

  ClientProtocol proxy() {
    return (ClientProtocol) Proxy.newProxyInstance(getClass().getClassLoader(), new Class<?>[] {ClientProtocol.class}, this);
  }

  /** Forgets the pipelines so far, and sends readers to the DataNode with this data address. */
  void reset(String source) {
    this.source = source;
    pipelines.clear();
  }

  /** For each new block, the data addresses of its pipeline, in order. */
  List<List<String>> pipelines() {
    return pipelines;
  }

  @Override
  public Object invoke(Object proxy, Method method, Object[] args) throws Throwable {
    if (RECOVERY.contains(method.getName())) {
      throw new IllegalStateException("a pipeline failed, and the client called " + method.getName());
    }
    Object reply;
    try {
      reply = method.invoke(nameNode, args);
    } catch (InvocationTargetException failure) {
      throw failure.getCause();
    }
    if (method.getName().equals("addBlock")) {
      pipelines.add(Arrays.stream(((LocatedBlock) reply).getLocations()).map(DatanodeInfo::getXferAddr).toList());
    } else if (method.getName().equals("getBlockLocations")) {
      ((LocatedBlocks) reply).getLocatedBlocks().replaceAll(this::onlyAtSource);
    }
    return reply;
  }

  private LocatedBlock onlyAtSource(LocatedBlock block) {
    for (int i = 0; i < block.getLocations().length; i++) {
      if (block.getLocations()[i].getXferAddr().equals(source)) {
        return new LocatedBlock(block.getBlock(), Arrays.copyOfRange(block.getLocations(), i, i + 1),
            Arrays.copyOfRange(block.getStorageIDs(), i, i + 1), Arrays.copyOfRange(block.getStorageTypes(), i, i + 1),
            block.getStartOffset(), block.isCorrupt(), null);
      }
    }
    throw new IllegalStateException("the NameNode knows of no replica on " + source + ": " + block);
  }
}
