package web

// EndKeepAlives closes the connections that are idle, and each of the others once its request is answered.
func (s *Server) EndKeepAlives() { s.http.SetKeepAlivesEnabled(false) }
