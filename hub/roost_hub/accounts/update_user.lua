local users, args = ...

local user = cjson.decode(redis.call('HGET', users, args.id))
for name, value in pairs(cjson.decode(args.changes)) do user[name] = value end
local record = cjson.encode(user)
redis.call('HSET', users, args.id, record)
return {record = record}
