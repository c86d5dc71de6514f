local format, args = ...
local lock = format .. ':lock'

if redis.call('GET', lock) ~= args.node then return {is_holder = false} end
if args.new_format then redis.call('SET', format, args.new_format) end
redis.call('PEXPIRE', lock, args.ttl_ms)
return {is_holder = true}
