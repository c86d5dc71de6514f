-- One of the large fields that `read` leaves out.
--include agents/slot
return redis.call('HGET', call_key(ARGV[1]), ARGV[2])
