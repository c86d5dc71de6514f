-- Say which agent a NID belongs to, if that is still `expected`.
local dossier, expected, agent_id = KEYS[1], unpack(ARGV)
if (redis.call('HGET', dossier, 'agent') or '') ~= expected then return 0 end
redis.call('HSET', dossier, 'agent', agent_id)
return 1
