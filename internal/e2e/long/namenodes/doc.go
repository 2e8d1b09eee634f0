// Package namenodes tests ringnode against real NameNodes that fail over, come and go, and refuse its reports.
package namenodes
