local posts = require('features.board.posts')
local _, args = ...

local index = posts.index_key(args.project_id, args.status, args.type)
return {ids = redis.call('ZRANGE', index, args.offset, args.offset + args.limit - 1)}
