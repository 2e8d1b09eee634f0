// Package reconfig tests `dfsadmin -reconfig`, and the reports of slow peers and disks that it turns on.
package reconfig
