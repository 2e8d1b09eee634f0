# The .deb and the .rpm. packaging/package sets the variables, and lays out bin/stage.
name: ringnode
version: ${VERSION}
arch: ${GOARCH}
platform: linux
section: net
priority: optional
maintainer: The ringnode project
license: Apache-2.0
description: |
  Drop-in replacement for the HDFS DataNode
  It takes the Java DataNode's configuration, disks and ports, and needs no JVM.
  Installing or upgrading it neither starts nor stops a DataNode.
contents:
  - src: bin/stage/usr
    dst: /usr
    type: tree
  - src: packaging/environment
    dst: /etc/default/ringnode
    type: config|noreplace
    file_info: {mode: 0644}
  # Where Debian looks for these.
  - src: ../site-functions/_ringnode
    dst: /usr/share/zsh/vendor-completions/_ringnode
    type: symlink
    file_info: {mode: 0777}
    packager: deb
  - src: bin/stage/usr/share/licenses/ringnode/NOTICES
    dst: /usr/share/doc/ringnode/copyright
    packager: deb
scripts:
  postinstall: packaging/postinstall
  preremove: packaging/preremove
  postremove: packaging/postremove
