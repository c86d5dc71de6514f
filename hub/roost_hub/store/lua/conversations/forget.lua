--include lib/agent
local caller, key = ARGV[1], ARGV[2]
local session = session_key(caller, key)
if redis.call('ZREM', sessions_key(caller), key) == 0 then return 0 end
for _, id in ipairs(redis.call('ZRANGE', session .. ':turns', 0, -1)) do
  redis.call('DEL', turn_key(caller, id))
end
redis.call('DEL', session, session .. ':turns')
return 1
