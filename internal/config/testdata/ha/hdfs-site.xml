<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE configuration [
  <!ENTITY domain "example.com">
]>
<configuration>
  <property><name>dfs.nameservices</name><value>lake</value></property>
  <property><name>dfs.ha.namenodes.lake</name><value>nn1, nn2</value></property>
  <property><name>dfs.namenode.rpc-address.lake.nn1</name><value>nn1.&domain;:8020</value></property>
  <property><name>dfs.namenode.rpc-address.lake.nn2</name><value>nn2.&domain;:8020</value></property>
  <property><name>dfs.namenode.servicerpc-address.lake.nn1</name><value>nn1.&domain;:8022</value></property>
  <property>
    <name>dfs.datanode.data.dir</name>
    <value>
      [SSD]file:///srv/données/1,
      /srv/disk 2,
    </value>
    <description>One directory for each disk.</description>
  </property>
  <property><name>dfs.datanode.du.reserved</name><value>10g</value></property>
  <property><name>dfs.datanode.du.reserved.ssd</name><value>1048576</value></property>
  <property><name>dfs.datanode.failed.volumes.tolerated</name><value>1</value></property>
  <property><name>dfs.datanode.max.xcievers</name><value>8192</value></property>
  <property><name>dfs.datanode.synconclose</name><value>true</value></property>
  <property><name>dfs.heartbeat.interval</name><value>500ms</value></property>
</configuration>
