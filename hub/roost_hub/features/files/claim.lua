-- Whose a transfer is. With `binds`, one that is nobody's becomes this caller's.
--include agents/slot
local id, caller, binds = unpack(ARGV)
if binds == '1' then redis.call('SET', transfer_key(id), caller, 'NX', 'EX', TRANSFER_SECONDS) end
return redis.call('GET', transfer_key(id))
