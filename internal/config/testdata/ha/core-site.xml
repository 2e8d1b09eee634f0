<?xml version="1.0" encoding="UTF-8"?>
<?xml-stylesheet type="text/xsl" href="configuration.xsl"?>
<!-- Shared by every node of the Zürich cluster. -->
<configuration>
  <property>
    <name>fs.defaultFS</name>
    <value>hdfs://lake</value>
    <final>true</final>
  </property>
  <property>
    <name>hadoop.tmp.dir</name>
    <value>/srv/données</value>
  </property>
  <property name="hadoop.security.authentication" value="simple"/>
  <property name="ipc.client.rpc-timeout.ms" value="30000"/>
</configuration>
