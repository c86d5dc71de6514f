local users, id = KEYS[1], ARGV[1]
local user = cjson.decode(redis.call('HGET', users, id))
for name, value in pairs(cjson.decode(ARGV[2])) do user[name] = value end
local record = cjson.encode(user)
redis.call('HSET', users, id, record)
return record
