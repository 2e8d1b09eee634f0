package org.apache.hadoop.hdfs.server.namenode;

import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.fs.permission.PermissionStatus;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.server.blockmanagement.BlockInfo;
import org.apache.hadoop.hdfs.server.blockmanagement.BlockInfoContiguous;

/**
 * Seed FIRST_ID COUNT LENGTH GENERATION_STAMP NAME_DIR: gives a stopped NameNode files that own a run of blocks, by writing its
 * edit log. A client would need an hour for as many. It is in the NameNode's package to reach that log.
 */
public final class Seed {
  private static final int BLOCKS_PER_FILE = 1000;
  private static final short REPLICAS = 1;

  public static void main(String[] args) throws Exception {
    long firstId = Long.parseLong(args[0]), count = Long.parseLong(args[1]);
    long length = Long.parseLong(args[2]), stamp = Long.parseLong(args[3]);
    HdfsConfiguration conf = new HdfsConfiguration();
    conf.setBoolean("dfs.namenode.edits.asynclogging", false); // That thread needs a running NameNode.
    conf.set("dfs.namenode.name.dir", args[4]);
    FSNamesystem namesystem = FSNamesystem.loadFromDisk(conf);
    FSEditLog log = namesystem.getEditLog();
    PermissionStatus owner = new PermissionStatus("bench", "bench", FsPermission.getFileDefault());
    log.logGenerationStamp(stamp);
    log.logAllocateBlockId(firstId + count);
    for (long done = 0; done < count; done += BLOCKS_PER_FILE) {
      BlockInfo[] blocks = new BlockInfo[(int) Math.min(BLOCKS_PER_FILE, count - done)];
      for (int i = 0; i < blocks.length; i++) {
        blocks[i] = new BlockInfoContiguous(new Block(firstId + done + i, length, stamp), REPLICAS);
      }
      long inode = namesystem.getFSDirectory().allocateNewInodeId();
      INodeFile open = new INodeFile(inode, null, owner, 0, 0, BlockInfo.EMPTY_ARRAY, REPLICAS, length);
      log.logOpenFile("/" + done, open.toUnderConstruction("bench", "localhost"), false, false);
      log.logCloseFile("/" + done, new INodeFile(inode, null, owner, 0, 0, blocks, REPLICAS, length));
    }
    log.close();
    System.exit(0);
  }
}
