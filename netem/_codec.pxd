cdef object UNUSUAL

cdef object try_encode(object value)
cdef object try_decode(object data, bint finite)
cdef object copy_as_received(object value, Py_ssize_t* size, int depth)
cdef Py_ssize_t container_header_size(Py_ssize_t items) noexcept
cdef Py_ssize_t bytes_size(Py_ssize_t length) noexcept
cdef Py_ssize_t text_size(object text) noexcept
